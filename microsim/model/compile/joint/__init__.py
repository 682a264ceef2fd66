"""Inputs that are drawn together: a table's rows, and fits to the same patients."""
