"""Moves of facilities that may stand anywhere."""
