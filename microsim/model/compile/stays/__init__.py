"""What happens within a stay: values that follow a clock, and events."""
