"""A scenario's `tables`, the text that keys them, and what else is made from rows."""
