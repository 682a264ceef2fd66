"""The compiled engine: numba follows one patient at a time, and values the history as it goes."""
