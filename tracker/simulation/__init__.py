"""Scenes and images with known truth."""
