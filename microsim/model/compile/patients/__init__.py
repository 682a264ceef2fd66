"""What a patient starts with: attributes and trackers."""
