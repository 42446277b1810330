"""A Kalman filter for position, velocity and acceleration, with white noise in the acceleration's change.

Errors are the same on both axes, so they share one covariance. Time may run either way.
"""

import math
from typing import NamedTuple

from tracker.data.arrays import Floats
from tracker.kernels.compiler import helper, inlined

OUTLIER_SHARE = 0.02  # of detections are blends, displaced by more than their error
_LOG_CORE, _LOG_OUTLIER = (math.log((1 - OUTLIER_SHARE) / (2 * math.pi)), math.log(OUTLIER_SHARE / (2 * math.pi)))


class State(NamedTuple):
    t: float  # s
    x: float  # px
    y: float
    vx: float  # px/s
    vy: float
    ax: float  # px/s²
    ay: float
    pp: float  # the covariance of position (p), velocity (v) and acceleration (a)
    pv: float
    pa: float
    vv: float
    va: float
    aa: float


@inlined
def store(row: Floats, state: State) -> None:
    for field in range(len(state)):
        row[field] = state[field]


@inlined
def restore(row: Floats) -> State:
    return State(
        *(row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], row[8], row[9], row[10], row[11], row[12])
    )


@inlined
def first_state(t: float, x: float, y: float, variance: float, speed: float, acceleration: float) -> State:
    """What one detection tells, given the spreads of velocity and of acceleration among particles."""
    return State(t, x, y, 0.0, 0.0, 0.0, 0.0, variance, 0.0, 0.0, speed**2, 0.0, acceleration**2)


@inlined
def predict(s: State, t: float, jerk_noise: float) -> State:
    """The state at time `t`. `jerk_noise` (px²/s⁵) is how fast the acceleration's variance grows."""
    dt = t - s.t
    half, noise = dt * dt / 2, jerk_noise * abs(dt)
    pa, va = s.pa + dt * s.va + half * s.aa, s.va + dt * s.aa
    pv = s.pv + dt * s.vv + half * s.va
    pp = s.pp + dt * s.pv + half * s.pa + dt * pv + half * pa
    return State(
        t,
        s.x + dt * s.vx + half * s.ax,
        s.y + dt * s.vy + half * s.ay,
        s.vx + dt * s.ax,
        s.vy + dt * s.ay,
        s.ax,
        s.ay,
        pp + noise * half * half / 5,
        pv + dt * pa + noise * half * dt / 4,
        pa + noise * half / 3,
        s.vv + dt * s.va + dt * va + noise * half * 2 / 3,
        va + noise * dt / 2,
        s.aa + noise,
    )


@inlined
def update(s: State, x: float, y: float, variance: float) -> State:
    total = s.pp + variance
    p, v, a = s.pp / total, s.pv / total, s.pa / total
    dx, dy, kept = x - s.x, y - s.y, variance / total
    return State(
        s.t,
        s.x + p * dx,
        s.y + p * dy,
        s.vx + v * dx,
        s.vy + v * dy,
        s.ax + a * dx,
        s.ay + a * dy,
        s.pp * kept,
        s.pv * kept,
        s.pa * kept,
        s.vv - v * s.pv,
        s.va - v * s.pa,
        s.aa - a * s.pa,
    )


@inlined
def log_density(offset_squared: float, predicted: float, variance: float, blend: float) -> tuple[float, float]:
    """The log density (per px²) of a detection at this offset, and the variance that it then counts with.

    `predicted`, `variance` and `blend` (px²) are the prediction's, the detection's, and what a blend adds.
    """
    total = predicted + variance
    core = _LOG_CORE - math.log(total) - offset_squared / (2 * total)
    if offset_squared < 6 * total:
        return core, variance
    outlier = _LOG_OUTLIER - math.log(total + blend) - offset_squared / (2 * (total + blend))
    return (core, variance) if core > outlier else (outlier, variance + blend)


@helper
def combine(one: State, other: State) -> tuple[float, float, float]:
    """x, y and their variance from two independent states at the same time."""
    # Solve (P1 + P2) gain = P1's first column, by elimination.
    pp, pv, pa = one.pp + other.pp, one.pv + other.pv, one.pa + other.pa
    vv = one.vv + other.vv - pv * pv / pp
    va = one.va + other.va - pv * pa / pp
    aa = one.aa + other.aa - pa * pa / pp - va * va / vv
    rest_v = one.pv - pv / pp * one.pp
    a = (one.pa - pa / pp * one.pp - va / vv * rest_v) / aa
    v = (rest_v - va * a) / vv
    p = (one.pp - pv * v - pa * a) / pp
    x = one.x + p * (other.x - one.x) + v * (other.vx - one.vx) + a * (other.ax - one.ax)
    y = one.y + p * (other.y - one.y) + v * (other.vy - one.vy) + a * (other.ay - one.ay)
    return x, y, max(p * other.pp + v * other.pv + a * other.pa, 0.0)


@helper
def mismatch(one: State, other: State) -> float:
    """χ² of the difference between two independent states at the same time, with 6 degrees of freedom."""
    pp, pv, pa = one.pp + other.pp, one.pv + other.pv, one.pa + other.pa
    vv = one.vv + other.vv - pv * pv / pp
    va = one.va + other.va - pv * pa / pp
    aa = one.aa + other.aa - pa * pa / pp - va * va / vv
    total = 0.0
    for p, v, a in (
        (one.x - other.x, one.vx - other.vx, one.ax - other.ax),
        (one.y - other.y, one.vy - other.vy, one.ay - other.ay),
    ):
        rest_v = v - pv / pp * p
        total += p * p / pp + rest_v**2 / vv + (a - pa / pp * p - va / vv * rest_v) ** 2 / aa
    return total
