"""Atomic writes, the cache on disk, text in any encoding, and format versions."""
