"""Moves for simple questions, where everybody goes to the nearest facility."""
