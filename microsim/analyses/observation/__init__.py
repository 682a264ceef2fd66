"""`observe`: the panel data that a study of the simulated patients would record."""
