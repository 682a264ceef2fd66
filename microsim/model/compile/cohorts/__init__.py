"""Read the observed cohorts that a scenario is validated against, in its own time unit."""
