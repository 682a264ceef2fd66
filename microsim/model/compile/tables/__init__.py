"""A scenario's `tables` as functions in expressions, and the texts that key them."""
