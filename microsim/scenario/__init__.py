"""A scenario as it is written: its schema, its YAML, `extends`, and the files that it names."""
