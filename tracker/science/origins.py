"""When and where a particle left the limb or a region, by following its track back in time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tracker.data.arrays import Floats
from tracker.outputs.tracks import Tracks
from tracker.science.moving_limb import MovingLimb
from tracker.science.regions import Region
from tracker.science.trajectories import Trajectory, has_local_motion, trajectories_of

COLUMNS = ("ejection_time", "ejection_time_err", "ejection_x", "ejection_y", "ejection_place_err")
LOOK_BACK = 3600.0  # s
_LEAST_RISE = 0.3  # of the speed: a grazing path soon leaves the piece of limb that was measured
_SAMPLES = 1500
_NORMAL_RING = 8 * np.exp(2j * np.pi * np.arange(64) / 64)  # px


@dataclass(frozen=True, eq=False)
class _Fitted:
    """The way back along the parabola through some detections."""

    trajectory: Trajectory

    def positions(self, time: Floats) -> Floats:
        return self.trajectory.powers(time, 2) @ self.trajectory.parabola[0]

    def error(self, time: float, jerk: float) -> float:
        """1 σ per axis (px), with what a steady `jerk` (px/s³) would add."""
        trajectory = self.trajectory
        design, wanted = trajectory.powers(trajectory.time, 3), trajectory.powers(np.array([time]), 3)[0]
        gains = wanted[:3] @ np.linalg.pinv(design[:, :3])
        variance = trajectory.parabola[1] / max(2 * (len(trajectory.time) - 3), 1)
        missed_cubic = (wanted[3] - gains @ design[:, 3]) * trajectory.duration**3
        return float(np.sqrt(variance * gains @ gains + (jerk * missed_cubic / 6) ** 2))


@dataclass(frozen=True, eq=False)
class _Local:
    """The way back from the motion at the first detection."""

    t0: float  # s
    values: Floats  # (3, 2): position (px), velocity (px/s) and acceleration (px/s²)
    errors: Floats  # (3,) per axis

    def positions(self, time: Floats) -> Floats:
        return np.vander(time - self.t0, 3, increasing=True) * [1, 1, 0.5] @ self.values

    def error(self, time: float, jerk: float) -> float:
        """As `_Fitted.error`. The terms add up, since a jerk that is not known shifts them all the same way."""
        lag = abs(time - self.t0)
        return float(self.errors @ [1, lag, lag**2 / 2] + jerk * lag**3 / 6)


_Way = _Fitted | _Local


def find_origins(
    tracks: Tracks,
    region: Region,
    outline_error: float,
    force_scale: float,
    look_back: float = LOOK_BACK,
    limb: MovingLimb | None = None,
) -> pd.DataFrame:
    """`COLUMNS` per row of `tracks.table`, in s and corrected px; NaN if the trajectory never meets the region.

    The errors hold the fit's, the outline's (`outline_error`, px), and the parabola's own: forces
    change over a distance of `force_scale` (px), which no parabola follows. If the region is the nucleus,
    `limb` moves its outline to where it stood at the time.
    """
    rows = np.full((len(tracks), len(COLUMNS)), np.nan)
    each = zip(trajectories_of(tracks), _local_ways(tracks), tracks.table["kind"], strict=True)
    for row, (trajectory, local, kind) in enumerate(each):
        if kind == "particle" and (found := _way_back(trajectory, local, region, force_scale, look_back)):
            rows[row] = _origin(*found, trajectory.time[0], region, outline_error, limb)
    return pd.DataFrame(rows, columns=COLUMNS)


def _local_ways(tracks: Tracks) -> Iterator[_Local | None]:
    if not has_local_motion(tracks):
        return iter([None] * len(tracks))
    names = [f"local_{quantity}{axis}" for quantity in ("", "v", "a") for axis in "xy"]
    values, errors = (tracks.table[[name + end for name in names]].to_numpy().reshape(-1, 3, 2) for end in ("", "_err"))
    return map(_Local, tracks.table["t0"], values, np.sqrt(np.mean(errors**2, axis=2)))


def _way_back(
    trajectory: Trajectory, local: _Local | None, region: Region, force_scale: float, look_back: float
) -> tuple[_Way, float, float] | None:
    """The best way back, the time (s) at which it leaves the region, and the jerk (px/s³) to allow for."""
    times, whole = trajectory.time, _Fitted(trajectory)

    def jerk_of(way: _Way) -> float:  # under a force that falls as 1 / r²
        before, at, after = way.positions(times[0] + trajectory.duration * np.array([-1, 0, 1]))
        acceleration = np.hypot(*(before - 2 * at + after)) / trajectory.duration**2
        return float(2 * acceleration * np.hypot(*_velocity(way, times[0])) / force_scale)

    if local is not None and not region(*local.values[:1].T)[0]:
        time = _crossing(local, times[:1], region, look_back)
        return None if time is None else (local, time, jerk_of(local))
    rough, jerk = _crossing(whole, times, region, look_back), jerk_of(whole)
    if rough is None:
        return None
    # Late detections fix the acceleration, but also bend the parabola away from the start.
    ends = {len(times), *np.searchsorted(times, times[0] + trajectory.duration * np.array([0.1, 0.25, 0.5]))}
    stretches = [
        _Fitted(Trajectory(trajectory.frame[:end], times[:end], trajectory.xy[:end]))
        for end in sorted(ends)
        if end >= min(8, len(times))
    ]
    best = min(stretches, key=lambda stretch: stretch.error(rough, jerk))
    time = _crossing(best, best.trajectory.time, region, look_back)
    return (whole, rough, jerk) if time is None else (best, time, jerk)


def _origin(
    way: _Way, time: float, jerk: float, t0: float, region: Region, outline_error: float, limb: MovingLimb | None
) -> tuple[float, ...]:
    (x, y), velocity, error = way.positions(np.array([time]))[0], _velocity(way, time), way.error(time, jerk)
    inward = np.sum(_NORMAL_RING[region(x + _NORMAL_RING.real, y + _NORMAL_RING.imag)])
    across = abs(velocity @ [inward.real, inward.imag]) / abs(inward) if abs(inward) > 1 else np.hypot(*velocity)
    if limb is not None and abs(inward) > 1:
        normal, place, first = -np.array([inward.real, inward.imag]) / abs(inward), np.array([x, y]), time
        rising = max(velocity @ normal, _LEAST_RISE * np.hypot(*velocity), 1e-9)
        for _ in range(2):  # the limb's height depends on the time that it changes
            height, doubt = limb.height(place, normal, time)
            time = min(first + height / rising, t0)
        (x, y), outline_error = way.positions(np.array([time]))[0], np.hypot(outline_error, doubt)
    time_error = np.hypot(error, outline_error) / max(across, 1e-9)
    return time, time_error, x, y, np.hypot(error, np.hypot(*velocity) * time_error)


def _velocity(way: _Way, time: float) -> Floats:
    return np.diff(way.positions(time + np.array([-0.5, 0.5])), axis=0)[0]


def _crossing(way: _Way, seen: Floats, region: Region, look_back: float) -> float | None:
    """The latest time at which the way leaves the region, up to the first of the times `seen` that lies outside."""
    outside = seen[~region(*way.positions(seen).T)]
    if not len(outside):
        return None
    late, early = outside[0], seen[0] - look_back
    for samples in (_SAMPLES, 50):
        time = np.linspace(late, early, samples)
        inside = region(*way.positions(time).T)
        if not inside.any():
            return None
        late, early = time[inside.argmax() - 1], time[inside.argmax()]
    return float(late + early) / 2
