"""Land, borders and towns: base maps, place names and geocoding. Nothing here uses the network."""
