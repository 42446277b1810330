"""The result of a run, as data. `tracker.Tracks` adds saving, loading and exports."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tracker.data.field import DustField
from tracker.data.frames import Frames
from tracker.data.maps import rigid_maps
from tracker.params import Params

TRUSTED_MISS_RATE = 30.0  # %; below it the paper found nearly all tracks genuine


class Counts(NamedTuple):
    """Numbers of tracks. The first four count particles only."""

    particles: int
    low_miss: int  # Γ < 30 %
    complete: int  # Γ = 0
    trusted: int
    stars: int
    static: int


@dataclass(frozen=True)
class FalseTracks:
    """What decoys say about the trusted tracks."""

    expected: float  # false tracks among the trusted ones
    share: float  # of the trusted tracks, 0 to 1
    decoy_miss_rates: list[float]  # Γ (%) of the tracks on one decoy


@dataclass(frozen=True, eq=False, repr=False)
class TrackTables:
    """Tracks and everything needed to interpret them. docs/outputs.md lists the columns.

    Attributes
    ----------
    table
        A row per track, as in tracks.csv.
    points
        A row per detection in a track, as in points.csv.
    pointing
        A row per frame, as in pointing.csv; None if no correction ran.
    frames, dust_field
        The times and the field of the run. `frames.principal` holds the principal part that was used.
    details
        What run.json says of the input and of the stages before tracking.
    """

    table: pd.DataFrame
    points: pd.DataFrame
    pointing: pd.DataFrame | None
    params: Params
    frames: Frames
    dust_field: DustField
    warnings: tuple[str, ...]
    details: dict[str, Any]
    estimate_false_tracks: Callable[[], FalseTracks] = field(repr=False)

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        return f"<Tracks: {self.counts.particles} of particles, {self.counts.trusted} trusted>"

    @property
    def counts(self) -> Counts:
        kind, trusted = self.table["kind"].to_numpy(), self.table["trusted"].to_numpy(bool)
        miss_rate = self.table["miss_rate"].to_numpy()[kind == "particle"]
        chosen = (miss_rate < TRUSTED_MISS_RATE, miss_rate == 0, trusted, kind == "star", kind == "static")
        return Counts(len(miss_rate), *(int(np.sum(each)) for each in chosen))

    @cached_property
    def false_tracks(self) -> FalseTracks:
        """Computed when it is first asked for, since it costs several runs."""
        return self.estimate_false_tracks()

    @property
    def identity(self) -> str:
        """A hash of which detections form which track. Review flags hold only for the same one."""
        columns = self.points[["track_id", "frame", "x_raw", "y_raw"]].to_numpy("<f8")
        return hashlib.sha256(np.ascontiguousarray(columns).tobytes()).hexdigest()[:16]

    @property
    def offsets(self) -> np.ndarray:
        """(n_frames, 2) px, raw minus corrected; 0 without a correction, NaN for a frame left out by it."""
        return np.zeros((len(self.frames), 2)) if self.pointing is None else self.pointing[["dx", "dy"]].to_numpy()

    @property
    def to_raw(self) -> np.ndarray:
        """(n_frames, 3, 3) maps from corrected to raw positions: each frame's turn, then its offset."""
        has_turns = self.pointing is not None and "angle" in self.pointing
        angle = self.pointing["angle"].to_numpy() if has_turns else np.zeros(len(self.frames))  # type: ignore[index]
        return rigid_maps(self.offsets, np.radians(angle), self.dust_field.centre)

    @property
    def reference_frame(self) -> int:
        """The first principal frame."""
        return int(np.argmax(self.frames.principal))  # type: ignore[arg-type]
