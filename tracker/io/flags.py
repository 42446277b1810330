"""The public path of `tracker.outputs.flags`."""

from tracker.outputs.flags import FILE_NAME, FLAGS, FORMAT_VERSION, read_flags, run_tag

__all__ = ["FILE_NAME", "FLAGS", "FORMAT_VERSION", "read_flags", "run_tag"]
