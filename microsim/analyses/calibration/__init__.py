"""Fit named parameters, within bounds, to observed cohorts."""
