"""Engines find what happens to a block of patients under one strategy.

`outcomes/` then values it. Only the compiled engine values each history itself, as it goes.
"""
