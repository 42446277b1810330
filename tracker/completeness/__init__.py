"""Planted particles, and what the ones that come back say about those that a run missed."""
