"""Resolve the names in a scenario and check it, to give the arms that engines run."""
