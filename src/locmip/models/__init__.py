"""The MILP, written once as sparse arrays, and one thin adapter for each solver."""
