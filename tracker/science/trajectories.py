"""Where a track's particle is at any time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tracker.data.arrays import Floats, Ints
from tracker.data.maps import mapped
from tracker.outputs.tracks import Tracks

_HIGHEST_DEGREE = 4
_SIGNIFICANT_F = 8.0  # by which a further term must lower the scatter: about one chance in a thousand


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One track's detections, corrected for pointing."""

    frame: Ints
    time: Floats  # s
    xy: Floats  # (n, 2) px

    @cached_property
    def duration(self) -> float:
        return float(self.time[-1] - self.time[0])

    @cached_property
    def parabola(self) -> tuple[Floats, float]:
        return self.fit(2)

    def powers(self, time: Floats, degree: int) -> Floats:
        """The design matrix, in a time that is scaled to the track."""
        return np.vander((time - self.time[0]) / self.duration - 0.5, degree + 1, increasing=True)

    def fit(self, degree: int) -> tuple[Floats, float]:
        """A polynomial's coefficients (degree + 1, 2), and its summed squared residuals (px²)."""
        design = self.powers(self.time, degree)
        coefficients = np.linalg.lstsq(design, self.xy, rcond=None)[0]
        return coefficients, float(np.sum((design @ coefficients - self.xy) ** 2))

    def at(self, time: Floats) -> Floats:
        """The parabola, with higher terms between the first and last detection where the data ask for them."""
        parabola, squares = self.parabola
        best = parabola
        for degree in range(3, min(_HIGHEST_DEGREE, len(self.time) // 4) + 1):
            higher, fewer = self.fit(degree)
            if (squares - fewer) * (len(self.time) - degree - 1) > _SIGNIFICANT_F * fewer:
                best, squares = higher, fewer
        spanned = np.clip(time, self.time[0], self.time[-1])
        departure = self.powers(spanned, len(best) - 1) @ best - self.powers(spanned, 2) @ parabola
        return self.powers(time, 2) @ parabola + departure


def has_local_motion(tracks: Tracks) -> bool:
    """Plain runs have none, and nor have the refined runs of release 0.1.0."""
    return "local_vx" in tracks.table


def trajectories_of(tracks: Tracks) -> Iterator[Trajectory]:
    """In the order of `tracks.table`."""
    points = tracks.points
    frame, time, xy = points["frame"].to_numpy(), points["time"].to_numpy(), points[["x", "y"]].to_numpy()
    rows = points.groupby("track_id").indices
    return (Trajectory(frame[rows[track]], time[rows[track]], xy[rows[track]]) for track in tracks.table["track_id"])


def fitted_positions(tracks: Tracks) -> Floats:
    """(n_tracks, n_frames, 2) raw px; NaN in frames that were left out."""
    corrected = np.array([trajectory.at(tracks.frames.time) for trajectory in trajectories_of(tracks)]).reshape(
        -1, len(tracks.frames), 2
    )
    corrected[:, tracks.details["frames_left_out"]] = np.nan
    return mapped(tracks.to_raw, corrected)
