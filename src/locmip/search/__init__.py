"""Compiled moves that all methods share, and the run that holds the best plan and bound."""
