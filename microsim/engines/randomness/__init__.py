"""Keyed random numbers: the streams, their Sobol points, and the draws in expressions."""
