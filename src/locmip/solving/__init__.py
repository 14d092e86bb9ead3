"""`solve` and its methods: `auto`, `exact`, and the harness round the heuristics."""
