"""Engines turn an arm and a block of patients into what happened to them. They value nothing."""
