"""Processes that survival curves partition, and their appraisal."""
