"""The scenario file: its schema, its YAML, `extends`, fit files and life tables."""
