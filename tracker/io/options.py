"""The public path of `tracker.readers.options`."""

from tracker.readers.options import ReadOptions

__all__ = ["ReadOptions"]
