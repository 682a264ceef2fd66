"""Survival curves as an oncology model uses them: floors, and processes that they partition."""
