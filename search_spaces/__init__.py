"""Search spaces as TOML files, and their loader."""

from search_spaces.loader import load_space
from search_spaces.space import Grid, Range, SearchSpace

__all__ = ["Grid", "Range", "SearchSpace", "load_space"]
