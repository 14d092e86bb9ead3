"""What every engine works on: the question as arrays, its layouts, and the run."""
