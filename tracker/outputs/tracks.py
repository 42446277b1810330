"""`Tracks`: the result of a run, as users get it."""

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from tracker.data.tracks import TrackTables
from tracker.outputs.run_folder import read_run, write_run


class Tracks(TrackTables):
    """The tables of a run, which can be saved, loaded and exported. `TrackTables` lists the attributes."""

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a run folder. One that holds other results is kept, unless `overwrite` is set."""
        write_run(self, Path(folder), overwrite=overwrite)

    @staticmethod
    def load(folder: str | PathLike[str]) -> "Tracks":
        """Open a run folder."""
        return read_run(Path(folder), Tracks)

    def to_trackpy(self, *, trusted_only: bool = False) -> pd.DataFrame:
        """The particles' points in trackpy's columns: frame, particle, x, y, time, and mass if known."""
        points = self._particle_points(trusted_only).rename(columns={"track_id": "particle", "flux": "mass"})
        columns = [name for name in ("frame", "particle", "x", "y", "time", "mass") if name in points]
        return points[columns].sort_values(["frame", "particle"], ignore_index=True)

    def to_napari(self, *, trusted_only: bool = False) -> np.ndarray:
        """Rows of track_id, frame, y, x for napari's tracks layer. Positions are raw, to match the images."""
        return self._particle_points(trusted_only)[["track_id", "frame", "y_raw", "x_raw"]].to_numpy(float)

    def _particle_points(self, trusted_only: bool) -> pd.DataFrame:
        chosen = self.table["trusted"] if trusted_only else self.table["kind"] == "particle"
        return self.points[self.points["track_id"].isin(self.table["track_id"][chosen])]
