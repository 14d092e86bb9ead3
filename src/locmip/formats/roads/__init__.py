"""Road networks: from OpenStreetMap or a line layer to a graph with the places joined to it."""
