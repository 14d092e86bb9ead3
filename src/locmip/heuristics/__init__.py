"""One file for each published method. Each has its `Settings` and a function `search_with`."""
