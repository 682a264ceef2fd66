"""The typed model: what a scenario means, in a form that passes rewrite and engines run."""
