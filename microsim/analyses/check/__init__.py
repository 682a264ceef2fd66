"""`check`: a scenario's problems and warnings, before any long run."""
