"""Measures of the population, yearly totals, and the targets that observe measures."""
