"""Review flags, as the track viewer saves them."""

from pathlib import Path

import numpy as np
import pandas as pd

from tracker.errors import InputError
from tracker.files.versions import check_format_version
from tracker.outputs.tracks import Tracks
from tracker.outputs.writers import revived
from tracker.readers.tables.formats import read_table
from tracker.readers.tables.names import ColumnNames
from tracker.readers.tables.numbers import parse_numbers
from tracker.readers.tables.raw import TEXT

FORMAT_VERSION = 1
FILE_NAME = "flags.csv"
FLAGS = ("genuine", "ambiguous")
_COLUMNS = ("track_id", "flag", "note", "run", "format_version")


def read_flags(path: Path, tracks: Tracks) -> pd.DataFrame:
    """`flag` and `note` by track_id."""
    names = ColumnNames({name: (name,) for name in _COLUMNS})
    table = read_table(path, names.wanted, lambda found: names.all_among(_COLUMNS[:2], found))
    ids, flags, notes, runs, versions = (table.find([name]) for name in _COLUMNS)
    if ids is None or flags is None:
        raise InputError(f"{path}: needs the columns track_id and flag. Save it from the track viewer.")
    if versions:
        for version in np.unique(parse_numbers(table, versions, ".")):
            check_format_version(int(version) if np.isfinite(version) else FORMAT_VERSION, FORMAT_VERSION, path)
    if runs and not np.isin(runs.cells, ["", run_tag(tracks)]).all():
        raise InputError(
            f"{path}: flags the tracks of another run, whose numbers differ. "
            "Move it away, or name another file with --flags."
        )
    track_id, flag = parse_numbers(table, ids, "."), np.strings.lower(flags.cells.astype(TEXT))
    problems = (
        (ids, ~np.isin(track_id, tracks.table["track_id"]), "is no track of this run. Mend the row."),
        (ids, pd.Series(track_id).duplicated().to_numpy(), "is listed twice. Keep one row."),
        (flags, ~np.isin(flag, [*FLAGS, ""]), f"must be {' or '.join(FLAGS)}, or empty."),
    )
    for column, bad, problem in problems:
        if bad.any():
            raise table.bad_cell(column, int(bad.argmax()), problem)
    note = [revived(str(text)) for text in notes.cells] if notes else ""
    return pd.DataFrame(
        {"flag": flag.tolist(), "note": note}, index=pd.Index(track_id.astype(int), name="track_id"), dtype=str
    )


def run_tag(tracks: Tracks) -> str:
    """It starts with a letter, or a spreadsheet might take it for a number."""
    return f"run-{tracks.identity}"
