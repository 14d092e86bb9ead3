"""What the heuristics have in common: the workbench, encodings, scoring and construction."""
