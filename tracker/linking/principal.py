"""Principal tracking: a pursuit from every available pair, along straight lines."""

import numpy as np

from tracker.arrays import Bools, Floats, Ints
from tracker.linking.compiler import inlined, kernel
from tracker.linking.fits import LineSums, add_to_line, line, prune
from tracker.linking.gates import Gates
from tracker.linking.pairs import Part
from tracker.linking.scene import (
    NONE,
    Scene,
    TrackList,
    append,
    clear,
    count_members,
    first_tracks,
    room_for_tracks,
)
from tracker.linking.steps import detection_anchor, has_left_field, pair_anchor, pair_step, single_step


def pursue_principal(
    scene: Scene, part: Part, gates: Gates, r_off: float, n_det: int, n_pair: int
) -> TrackList:
    """The accepted tracks, in the order of acceptance."""
    n_detections = len(part.detections.item)
    tracks = room_for_tracks(n_detections // n_det, n_detections)
    return first_tracks(tracks, _pursue_all(scene, part, gates, float(r_off), n_det, n_pair, tracks))


@kernel
def _pursue_all(
    scene: Scene, part: Part, gates: Gates, r_off: float, n_det: int, n_pair: int, tracks: TrackList
) -> int:
    used = np.zeros(len(scene.x), np.bool_)
    members = np.empty(len(scene.time), np.int32)
    weights = np.empty(len(scene.time))
    n_tracks = 0
    for group in range(len(part.frames)):
        for origin in range(part.pair_start[group], part.pair_start[group + 1]):
            if used[part.pairs[origin, 0]] or used[part.pairs[origin, 1]]:
                continue
            if not _pursue(scene, part, gates, used, group, origin, n_det, n_pair, members, weights):
                continue
            prune(scene, members, weights, r_off)
            n_detections, n_pairs = count_members(scene, members)
            if n_detections >= n_det and n_pairs >= n_pair:
                append(tracks, n_tracks, members, weights, used)
                n_tracks += 1
    return n_tracks


@inlined
def _add(
    scene: Scene, sums: LineSums, detection: int, weight: float, members: Ints, weights: Floats
) -> LineSums:
    frame = scene.frame[detection]
    members[frame], weights[frame] = detection, weight
    return add_to_line(sums, scene.time[frame], scene.x[detection], scene.y[detection], weight)


@inlined
def _pursue(
    scene: Scene,
    part: Part,
    gates: Gates,
    used: Bools,
    origin_group: int,
    origin: int,
    n_det: int,
    n_pair: int,
    members: Ints,
    weights: Floats,
) -> bool:
    """Collect a candidate in `members`. False as soon as it can no longer reach the acceptance limits."""
    n_groups = len(part.frames)
    origin_first, origin_second = part.pairs[origin, 0], part.pairs[origin, 1]
    clear(members)
    sums = _add(scene, LineSums(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0), origin_first, 1.0, members, weights)
    sums = _add(scene, sums, origin_second, 1.0, members, weights)
    curve = line(sums)
    # How many pairs and detections may still be missed, if all later steps find a pair.
    spare_pairs, spare_detections = n_groups - n_pair, 2 * n_groups - n_det
    direction = 1 if 2 * origin_group < n_groups else -1
    for _ in range(2):
        last_pair = pair_anchor(scene, origin_first, origin_second)
        last_single = detection_anchor(scene, origin_second if direction > 0 else origin_first)
        group = origin_group + direction
        while 0 <= group < n_groups:
            pair, match = pair_step(scene, part, gates, used, group, curve, last_pair)
            if pair != NONE:
                first, second = part.pairs[pair, 0], part.pairs[pair, 1]
                sums = _add(scene, sums, first, match, members, weights)
                sums = _add(scene, sums, second, match, members, weights)
                curve = line(sums)
                last_pair = pair_anchor(scene, first, second)
                last_single = detection_anchor(scene, second if direction > 0 else first)
            else:
                spare_pairs, spare_detections = spare_pairs - 1, spare_detections - 1
                if spare_pairs < 0 or spare_detections < 0:
                    return False
                single, match = single_step(scene, part, gates, used, group, curve, last_single)
                if single != NONE:
                    sums = _add(scene, sums, single, match, members, weights)
                    curve = line(sums)
                    last_single = detection_anchor(scene, single)
                elif has_left_field(scene, part, group, curve):
                    skipped = n_groups - 1 - group if direction > 0 else group
                    spare_pairs, spare_detections = spare_pairs - skipped, spare_detections - 1 - 2 * skipped
                    break
                else:
                    spare_detections -= 1
            group += direction
        if spare_pairs < 0 or spare_detections < 0:
            return False
        direction = -direction
    return True
