"""What one trial measures."""
