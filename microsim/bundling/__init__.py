"""A folder from which a reviewer can reproduce every table."""
