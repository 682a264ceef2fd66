"""The Markov cohort engine: the exact expected values of a cycle model."""
