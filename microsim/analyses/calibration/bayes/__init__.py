"""Bayesian calibration: a sample from the posterior of named parameters."""
