"""The dynamic gates and the match factors (the paper's equations 2 to 6)."""

import math
from typing import NamedTuple

from tracker.linking.compiler import inlined


class Gates(NamedTuple):
    """The values of `tracker.params.GateParams`, in its units."""

    r_max: float
    r_min: float
    r_shift: float
    r_stretch: float
    omega_max: float
    omega_min: float
    omega_shift: float
    omega_stretch: float
    dv_max: float
    dv_min: float
    dv_shift: float
    dv_stretch: float


@inlined
def _arctangent(low: float, high: float, argument: float) -> float:
    return low + (high - low) / 2 * (1 + 2 / math.pi * math.atan(argument))


@inlined
def search_radius(gates: Gates, distance: float) -> float:
    """R_dyn (px), which rises with the distance (px) from the track's nearest part to the prediction."""
    return _arctangent(gates.r_min, gates.r_max, (distance - gates.r_shift) / gates.r_stretch)


@inlined
def largest_angle(gates: Gates, distance: float) -> float:
    """Ω (degrees), which falls with that distance."""
    return _arctangent(gates.omega_min, gates.omega_max, (gates.omega_shift - distance) / gates.omega_stretch)


@inlined
def largest_speed_change(gates: Gates, speed: float) -> float:
    """ΔV (%), which falls with the fitted speed (px/s)."""
    return _arctangent(gates.dv_min, gates.dv_max, (gates.dv_shift - speed) / gates.dv_stretch)


@inlined
def angle_between(ux: float, uy: float, vx: float, vy: float) -> float:
    """The angle between two vectors, 0 to 180 degrees; 0 if either has no length."""
    cross, dot = abs(ux * vy - uy * vx), ux * vx + uy * vy
    if dot == 0.0:
        return 90.0 if cross > 0.0 else 0.0
    return math.atan(cross / dot) * (180 / math.pi) + (180.0 if dot < 0.0 else 0.0)


@inlined
def speed_change(pair_speed: float, fitted_speed: float) -> float:
    """Δv (%). Against a fit at rest, only a pair at rest passes."""
    return 0.0 if pair_speed == fitted_speed else 100 * abs(pair_speed - fitted_speed) / fitted_speed


@inlined
def pair_match(
    r: float, radius: float, offset: float, inclination: float, omega: float, dv: float, largest_dv: float
) -> float:
    return 1 - (r / radius + (offset + inclination) / omega + dv / largest_dv) / 4


@inlined
def single_match(r: float, radius: float, offset: float, omega: float) -> float:
    return 1 - (r / radius + offset / omega) / 2
