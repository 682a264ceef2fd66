"""`validate`: lay the model over observed cohorts, and say where it misses."""
