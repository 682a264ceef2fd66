"""Mover-stayer models in discrete time."""
