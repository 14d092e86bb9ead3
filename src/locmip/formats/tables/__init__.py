"""Tables from files and from Python, and the places and matrices in them."""
