"""A manifest: a table of file, time and exposure, for images whose headers lack them."""

import unicodedata
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from tracker import limits
from tracker.errors import InputError
from tracker.readers.options import ReadOptions
from tracker.readers.tables.formats import read_table
from tracker.readers.tables.names import EXPOSURE_NAMES, TIME_NAMES, ColumnNames
from tracker.readers.tables.numbers import decimal_mark, parse_numbers
from tracker.readers.tables.raw import RawTable
from tracker.readers.tables.times import parse_times, seconds_per_unit

MANIFEST_COLUMNS = {
    "file": ("file", "filename", "file_name", "path", "image"),
    "time": TIME_NAMES,  # mid-exposure, as in a detection table
    "start": ("start", "start_time", "start_utc", "date_obs", "mjd_obs"),
    "exposure": EXPOSURE_NAMES,
    "subsequence": ("subsequence",),
}


@dataclass(frozen=True)
class ManifestRow:
    """None leaves the header's value."""

    stamp: datetime | float | None  # a date, or seconds
    stamp_phase: float  # 0 at the exposure's start, 0.5 in its middle
    exposure: float | None  # s
    subsequence: str


def _open(path: Path, names: ColumnNames, options: ReadOptions) -> RawTable:
    return read_table(
        path, names.wanted, lambda found: names.all_among(["file"], found) and len(found) > 1, options.encoding
    )


def is_manifest(path: Path, options: ReadOptions) -> bool:
    """Whether a table lists image files, and no positions."""
    if path.stat().st_size > limits.MAX_SETTINGS_BYTES or path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        return False
    if {"x", "y"} & {ours.lower() for ours in options.columns or {}}:
        return False
    try:
        table = _open(path, ColumnNames(MANIFEST_COLUMNS, options.columns), options)
    except InputError:
        return False
    names = [header.lower() for header in table.headers]
    return table.find(MANIFEST_COLUMNS["file"]) is not None and not any(
        n.startswith("x") or n.endswith("_x") for n in names
    )


def _comparable(name: str) -> str:
    """macOS stores accents apart from their letters, and spreadsheets bring non-breaking spaces."""
    return unicodedata.normalize("NFKC", name).casefold()


def read_manifest(path: Path, images: list[Path], options: ReadOptions) -> dict[Path, ManifestRow]:
    """The row of each listed file. A name is looked up beside the manifest, then among `images`."""
    names = ColumnNames(MANIFEST_COLUMNS, options.columns)
    table = _open(path, names, options)
    files, mark = names.require(table, "file"), decimal_mark(table, options.decimal)
    middle, start, exposure_column, parts = (names.find(table, name) for name in list(MANIFEST_COLUMNS)[1:])
    if not len(files.cells):
        raise InputError(f"{path}: lists no files. Add a row for each frame, or move it away.")
    seconds = exposure = np.full(len(files.cells), np.nan)
    clock, origin = (None if "start" in names.given else middle) or start, None
    n_understood = sum(column is not None for column in (files, exposure_column, parts))
    if clock is None and n_understood < sum(map(bool, table.headers)):  # another column may be meant as the time
        clock = names.require(table, "time")
    if clock is not None:
        seconds, origin = parse_times(table, clock, mark, options, names.time_unit)
    if exposure_column is not None:
        exposure = parse_numbers(table, exposure_column, mark) * seconds_per_unit(table, exposure_column)
        impossible = (exposure < 0) | np.isinf(exposure)
        table.refuse_cells(exposure_column, impossible, "is no exposure time. Give it in seconds.")

    by_name: dict[str, list[Path]] = {}
    for image in images:
        by_name.setdefault(_comparable(image.name), []).append(image)
    rows: dict[Path, ManifestRow] = {}
    for row, name in enumerate(map(str, files.cells)):
        beside = path.parent / name.replace("\\", "/")
        matches = by_name.get(_comparable(beside.name), [])
        found = matches if len(matches) == 1 or not beside.is_file() else [beside]
        if len(found) != 1:
            mend = "Add its folder." if found else "Mend the name, or see --encoding."
            raise table.bad_cell(files, row, f"matches {len(found)} files. {mend}")
        if found[0].resolve() in rows:
            raise table.bad_cell(files, row, "is listed twice. Keep one row.")
        part = "" if parts is None or not parts.is_text else parts.cells[row].lower()
        if parts is not None and part not in ("", "principal", "extended"):
            raise table.bad_cell(parts, row, "must be 'principal' or 'extended'.")
        time = float(seconds[row])
        stamp = None if np.isnan(time) else origin + timedelta(seconds=time) if origin else time
        length = None if np.isnan(exposure[row]) else float(exposure[row])
        rows[found[0].resolve()] = ManifestRow(stamp, 0.0 if clock is start else 0.5, length, part)
    return rows
