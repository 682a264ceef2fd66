"""The vector engine: a block of independent patients moves together, in NumPy arrays."""
