"""The app in the browser. Its routes and its modules are private."""
