"""Compiled kernels on plain arrays: pairs, gates, fits, pursuit and refinement."""
