"""What a study tries next, and which trial it picks."""
