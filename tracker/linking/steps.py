"""One step of a pursuit: the best pair of a group or, failing that, its best single detection."""

import math
from typing import NamedTuple

from tracker.arrays import Bools
from tracker.linking.compiler import inlined
from tracker.linking.fits import Curve, position, velocity
from tracker.linking.gates import (
    Gates,
    angle_between,
    largest_angle,
    largest_speed_change,
    pair_match,
    search_radius,
    single_match,
    speed_change,
)
from tracker.linking.index import slots, window
from tracker.linking.pairs import Part
from tracker.linking.scene import NONE, Scene, in_field

_NOT_YET = -1.0  # a gate's width is computed only once a candidate gets that far


class Anchor(NamedTuple):
    """The track's pair or detection that is nearest in time to a step: the tip of the sector."""

    t: float  # s
    x: float  # px
    y: float


@inlined
def detection_anchor(scene: Scene, detection: int) -> Anchor:
    return Anchor(scene.time[scene.frame[detection]], scene.x[detection], scene.y[detection])


@inlined
def pair_anchor(scene: Scene, first: int, second: int) -> Anchor:
    one, other = detection_anchor(scene, first), detection_anchor(scene, second)
    return Anchor((one.t + other.t) / 2, (one.x + other.x) / 2, (one.y + other.y) / 2)


@inlined
def _length(x: float, y: float) -> float:
    return math.sqrt(x * x + y * y)


@inlined
def pair_step(
    scene: Scene, part: Part, gates: Gates, used: Bools, group: int, curve: Curve, anchor: Anchor
) -> tuple[int, float]:
    """The available pair with the highest match factor, or NONE, and that factor."""
    index, t = part.midpoints, part.time[group]
    x, y = position(curve, t)
    best, best_match = NONE, -1.0
    radius = omega = largest_dv = _NOT_YET
    first_row, end_row, first_column, end_column = window(index, x, y, gates.r_max)
    for row in range(first_row, end_row):
        for slot in range(*slots(index, group, row, first_column, end_column)):
            pair_x, pair_y = index.xy[slot, 0], index.xy[slot, 1]
            r_squared = (pair_x - x) ** 2 + (pair_y - y) ** 2
            if r_squared > gates.r_max**2:
                continue
            pair = index.item[slot]
            first, second = part.pairs[pair, 0], part.pairs[pair, 1]
            if used[first] or used[second]:
                continue
            distance = _length(x - anchor.x, y - anchor.y)
            if omega == _NOT_YET:
                omega = largest_angle(gates, distance)
            vx, vy = velocity(curve, t)
            dx, dy = scene.x[second] - scene.x[first], scene.y[second] - scene.y[first]
            if omega < 90.0 and dx * vx + dy * vy < 0.0:
                continue
            inclination = angle_between(dx, dy, vx, vy)
            if inclination > omega:
                continue
            speed = _length(vx, vy)
            if radius == _NOT_YET:
                radius, largest_dv = search_radius(gates, distance), largest_speed_change(gates, speed)
            interval = scene.time[part.frames[group, 1]] - scene.time[part.frames[group, 0]]
            r, dv = math.sqrt(r_squared), speed_change(_length(dx, dy) / interval, speed)
            ahead = 1.0 if t > anchor.t else -1.0
            offset = angle_between(pair_x - anchor.x, pair_y - anchor.y, ahead * vx, ahead * vy)
            if r > radius or dv > largest_dv or offset > omega:
                continue
            match = pair_match(r, radius, offset, inclination, omega, dv, largest_dv)
            if match > best_match or (match == best_match and pair < best):
                best, best_match = pair, match
    return best, best_match


@inlined
def single_step(
    scene: Scene, part: Part, gates: Gates, used: Bools, group: int, curve: Curve, anchor: Anchor
) -> tuple[int, float]:
    """The best available detection of the frame nearer to the anchor, else of the other one; or NONE."""
    index = part.detections
    forward = part.time[group] > anchor.t
    ahead = 1.0 if forward else -1.0
    best, best_match = NONE, -1.0
    for attempt in range(2):
        side = attempt if forward else 1 - attempt
        if part.frames[group, side] == NONE:
            continue
        t = scene.time[part.frames[group, side]]
        x, y = position(curve, t)
        radius = omega = _NOT_YET
        first_row, end_row, first_column, end_column = window(index, x, y, gates.r_max)
        for row in range(first_row, end_row):
            for slot in range(*slots(index, 2 * group + side, row, first_column, end_column)):
                found_x, found_y = index.xy[slot, 0], index.xy[slot, 1]
                r_squared = (found_x - x) ** 2 + (found_y - y) ** 2
                if r_squared > gates.r_max**2:
                    continue
                detection = index.item[slot]
                if used[detection]:
                    continue
                if radius == _NOT_YET:
                    distance = _length(x - anchor.x, y - anchor.y)
                    radius, omega = search_radius(gates, distance), largest_angle(gates, distance)
                vx, vy = velocity(curve, t)
                r = math.sqrt(r_squared)
                offset = angle_between(found_x - anchor.x, found_y - anchor.y, ahead * vx, ahead * vy)
                if r > radius or offset > omega:
                    continue
                match = single_match(r, radius, offset, omega)
                if match > best_match or (match == best_match and detection < best):
                    best, best_match = detection, match
        if best != NONE:
            break
    return best, best_match


@inlined
def has_left_field(scene: Scene, part: Part, group: int, curve: Curve) -> bool:
    """Whether the centre of a step's search area lies outside the dust field."""
    x, y = position(curve, part.time[group])
    return not in_field(scene, part.frames[group, 0], x, y)
