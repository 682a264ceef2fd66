"""Hazards as they are stated, and the files behind them."""
