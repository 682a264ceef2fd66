"""A model's results at parameter values that the user chooses."""
