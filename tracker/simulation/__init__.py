"""Scenes and images with known truth, and the scoring of tracks against it."""
