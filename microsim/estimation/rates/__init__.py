"""`rates`: crude and standardised event rates from counts and person-time."""
