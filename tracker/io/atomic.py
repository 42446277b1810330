"""The public path of `tracker.files.atomic`."""

from tracker.files.atomic import PARTIAL_PREFIX, atomic_path, write_bytes, write_text

__all__ = ["PARTIAL_PREFIX", "atomic_path", "write_bytes", "write_text"]
