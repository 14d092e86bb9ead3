"""Repeated runs: comparisons of methods with their statistics, and sweeps over the count of facilities."""
