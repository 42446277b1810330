"""Choosing a group of tracks by where they start, where they go, and how they are accelerated."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tracker.data.arrays import Bools
from tracker.errors import InputError
from tracker.outputs.tracks import Tracks
from tracker.science import regions


@dataclass(frozen=True)
class Selection:
    """All conditions that are given must hold. Regions hold a track's first position, in px."""

    box: tuple[float, ...] | None = None  # x0, y0, x1, y1
    circle: tuple[float, ...] | None = None  # x, y, radius
    region_file: str | Path | None = None  # DS9
    direction: float | None = None  # degrees in the standard orientation: 0 to the right, 90 up
    cone: float = 45.0  # degrees to either side
    acceleration: str | None = None  # "toward" or "away" from the nucleus

    def regions(self, tracks: Tracks) -> list[regions.Region]:
        return [
            *([regions.box(*self.box)] if self.box else []),
            *([regions.circle(*self.circle)] if self.circle else []),
            *([regions.ds9_region(Path(self.region_file), tracks)] if self.region_file else []),
        ]

    def apply(self, tracks: Tracks, motion: pd.DataFrame) -> Bools:
        """`motion` holds `velocity_angle` and `outward_acceleration` for each row of `tracks.table`."""
        chosen = np.ones(len(tracks), bool)
        for region in self.regions(tracks):
            chosen &= region(tracks.table["x"].to_numpy(), tracks.table["y"].to_numpy())
        if self.direction is not None:
            chosen &= np.abs((motion["velocity_angle"].to_numpy() - self.direction + 180) % 360 - 180) <= self.cone
        if self.acceleration is not None:
            if self.acceleration not in ("toward", "away"):
                raise InputError(f"--acceleration {self.acceleration}: choose toward or away.")
            if "outward_acceleration" not in motion:
                raise InputError("The input does not say where the nucleus is. Give its centre with --nucleus X,Y.")
            chosen &= motion["outward_acceleration"].to_numpy() * (1 if self.acceleration == "away" else -1) > 0
        return chosen
