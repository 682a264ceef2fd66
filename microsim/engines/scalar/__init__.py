"""The typed model as code for one patient at a time, which Python runs and numba compiles."""
