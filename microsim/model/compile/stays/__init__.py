"""What happens during a stay in a state."""
