"""`sensitivity`: one-way, grid, switching-value and scenario analysis."""
