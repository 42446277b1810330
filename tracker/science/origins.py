"""When and where a particle left the limb or a region, by following its track back in time."""

import numpy as np
import pandas as pd

from tracker.data.arrays import Floats
from tracker.outputs.tracks import Tracks
from tracker.science.moving_limb import MovingLimb
from tracker.science.regions import Region
from tracker.science.trajectories import Trajectory, trajectories_of

COLUMNS = ("ejection_time", "ejection_time_err", "ejection_x", "ejection_y", "ejection_place_err")
LOOK_BACK = 3600.0  # s
_LEAST_RISE = 0.3  # of the speed: a grazing path soon leaves the piece of limb that was measured
_SAMPLES = 1500
_NORMAL_RING = 8 * np.exp(2j * np.pi * np.arange(64) / 64)  # px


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
    rows = [
        _origin(trajectory, region, outline_error, force_scale, look_back, limb) if kind == "particle" else None
        for trajectory, kind in zip(trajectories_of(tracks), tracks.table["kind"], strict=True)
    ]
    return pd.DataFrame([row or (np.nan,) * len(COLUMNS) for row in rows], columns=COLUMNS, dtype=float)


def _origin(
    trajectory: Trajectory,
    region: Region,
    outline_error: float,
    force_scale: float,
    look_back: float,
    limb: MovingLimb | None,
) -> tuple[float, ...] | None:
    rough = _crossing(trajectory, region, look_back)
    if rough is None:
        return None
    # Late detections fix the acceleration, but also bend the parabola away from the start.
    ends = {
        len(trajectory.time),
        *np.searchsorted(trajectory.time, trajectory.time[0] + trajectory.duration * np.array([0.1, 0.25, 0.5])),
    }
    stretches = [
        Trajectory(trajectory.frame[:end], trajectory.time[:end], trajectory.xy[:end])
        for end in sorted(ends)
        if end >= min(8, len(trajectory.time))
    ]
    acceleration = 2 * np.hypot(*trajectory.parabola[0][2]) / trajectory.duration**2
    speed = np.hypot(*_velocity(trajectory, trajectory.time[0]))
    jerk = 2 * acceleration * speed / force_scale  # of a force that falls as 1 / r²
    best = min(stretches, key=lambda stretch: _position_error(stretch, rough, jerk))
    time = _crossing(best, region, look_back)
    if time is None:
        best, time = trajectory, rough
    (x, y), velocity, error = (
        _positions(best, np.array([time]))[0],
        _velocity(best, time),
        _position_error(best, time, jerk),
    )
    inward = np.sum(_NORMAL_RING[region(x + _NORMAL_RING.real, y + _NORMAL_RING.imag)])
    across = abs(velocity @ [inward.real, inward.imag]) / abs(inward) if abs(inward) > 1 else np.hypot(*velocity)
    if limb is not None and abs(inward) > 1:
        normal, place, first = -np.array([inward.real, inward.imag]) / abs(inward), np.array([x, y]), time
        rising = max(velocity @ normal, _LEAST_RISE * np.hypot(*velocity), 1e-9)
        for _ in range(2):  # the limb's height depends on the time that it changes
            height, doubt = limb.height(place, normal, time)
            time = min(first + height / rising, trajectory.time[0])
        (x, y), outline_error = _positions(best, np.array([time]))[0], np.hypot(outline_error, doubt)
    time_error = np.hypot(error, outline_error) / max(across, 1e-9)
    return time, time_error, x, y, np.hypot(error, np.hypot(*velocity) * time_error)


def _positions(trajectory: Trajectory, time: Floats) -> Floats:
    return trajectory.powers(time, 2) @ trajectory.parabola[0]


def _velocity(trajectory: Trajectory, time: float) -> Floats:
    return np.diff(_positions(trajectory, time + np.array([-0.5, 0.5])), axis=0)[0]


def _crossing(trajectory: Trajectory, region: Region, look_back: float) -> float | None:
    """The latest time at which the parabola leaves the region, up to the first detection that lies outside."""
    outside = trajectory.time[~region(*_positions(trajectory, trajectory.time).T)]
    if not len(outside):
        return None
    late, early = outside[0], trajectory.time[0] - look_back
    for samples in (_SAMPLES, 50):
        time = np.linspace(late, early, samples)
        inside = region(*_positions(trajectory, time).T)
        if not inside.any():
            return None
        late, early = time[inside.argmax() - 1], time[inside.argmax()]
    return float(late + early) / 2


def _position_error(trajectory: Trajectory, time: float, jerk: float) -> float:
    """1 σ per axis (px) of the parabola at a time, with what a steady `jerk` (px/s³) would add."""
    design, wanted = trajectory.powers(trajectory.time, 3), trajectory.powers(np.array([time]), 3)[0]
    gains = wanted[:3] @ np.linalg.pinv(design[:, :3])
    variance = trajectory.parabola[1] / max(2 * (len(trajectory.time) - 3), 1)
    missed_cubic = (wanted[3] - gains @ design[:, 3]) * trajectory.duration**3
    return float(np.sqrt(variance * gains @ gains + (jerk * missed_cubic / 6) ** 2))
