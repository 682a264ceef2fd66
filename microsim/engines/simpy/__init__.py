"""The engine that defines a model: every patient is a SimPy process."""
