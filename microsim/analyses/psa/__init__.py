"""`psa`: probabilistic sensitivity analysis and the value of information."""
