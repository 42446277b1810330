"""What a user can say about input that does not speak for itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of `tracker.load`. Each has a command-line option of the same name."""

    columns: Mapping[str, str] | None = None  # our column name -> the table's
    time_unit: str | None = None  # of a numeric time column
    date_order: str | None = None  # "dmy" or "mdy"
    frame_interval: float | None = None  # s per frame number, for a table or images without times
    encoding: str | None = None
    decimal: str | None = None  # "." or ","
    manifest: Path | None = None  # CSV of file, time and exposure
    time_keyword: str | None = None  # FITS keyword that holds the time
    filter: str | None = None  # only the images taken through this filter
    dark_particles: bool | None = None  # whether the images show them darker than their ground
