"""Readers of images and tables, writers of results, and the cache on disk."""
