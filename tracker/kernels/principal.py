"""Principal tracking: a pursuit from every available pair, along straight lines.

The paper pursues one origin after the other. Here a batch runs ahead on the pool as it stands, and is
then settled in the paper's order. The pool only shrinks, so a pursuit would have gone the same way
unless one of its own picks has been taken since; those few run again.
"""

from typing import NamedTuple

import numpy as np

from tracker.data.arrays import Bools, Floats, Index, Ints
from tracker.kernels.cloud import Scene, TrackList, append, clear, count_members, first_tracks, room_for_tracks
from tracker.kernels.compiler import helper, inlined, kernel
from tracker.kernels.fits import LineSums, add_to_line, line, prune
from tracker.kernels.gates import Gates
from tracker.kernels.pairs import Part
from tracker.kernels.steps import (
    PAIR,
    SINGLE,
    Pursuits,
    empty_handed_first,
    get_curve,
    has_left_field,
    pair_step,
    room_for_pursuits,
    set_anchor,
    set_curve,
    single_step,
)

BATCH_SIZE = 256  # larger batches run again more often


class Acceptance(NamedTuple):
    r_off: float  # px
    n_det: int
    n_pair: int


class Candidates(NamedTuple):
    """What each pursuit of a batch has collected."""

    origin: Ints  # (n,) pair
    picks: Ints  # (n, 2 * n_groups) detections, in the order found
    weights: Floats  # their match factors
    n_picks: Ints  # (n,)
    n_pairs: Ints  # (n,)
    sums: Floats  # (n, 7) the fields of `LineSums`
    active: Ints  # (n,) room for a list of pursuits


def pursue_principal(scene: Scene, part: Part, gates: Gates, acceptance: Acceptance) -> TrackList:
    """The accepted tracks, in the order of acceptance."""
    n, n_detections = BATCH_SIZE, len(part.detections.item)
    tracks = room_for_tracks(n_detections // acceptance.n_det, n_detections)
    candidates = Candidates(
        np.zeros(n, np.uint32),
        np.zeros((n, part.frames.size), np.uint32),
        np.zeros((n, part.frames.size)),
        np.zeros(n, np.uint32),
        np.zeros(n, np.uint32),
        np.zeros((n, len(LineSums._fields))),
        np.zeros(n, np.uint32),
    )
    n_tracks = _pursue_all(scene, part, gates, acceptance, room_for_pursuits(n, part), candidates, tracks)
    return first_tracks(tracks, n_tracks)


@kernel
def _pursue_all(
    scene: Scene,
    part: Part,
    gates: Gates,
    acceptance: Acceptance,
    pursuits: Pursuits,
    candidates: Candidates,
    tracks: TrackList,
) -> int:
    used = np.zeros(len(scene.x), np.bool_)
    members = np.empty(len(scene.time), np.int32)
    weights = np.empty(len(scene.time))
    n_tracks = np.int64(0)
    for group in range(len(part.frames)):
        origin = part.pair_start[group]
        while origin < part.pair_start[group + 1]:
            n_batch = np.int64(0)
            while origin < part.pair_start[group + 1] and n_batch < len(candidates.origin):
                candidates.origin[n_batch] = origin
                n_batch += (used[part.pairs[origin, 0]] | used[part.pairs[origin, 1]]) ^ True
                origin += 1
            _pursue(scene, part, gates, acceptance, used, group, pursuits, candidates, np.int64(0), n_batch)
            n_before = n_tracks
            for pursuit in range(n_batch):
                if n_tracks > n_before and _any_taken(candidates, pursuit, used):
                    if used[candidates.picks[pursuit, 0]] or used[candidates.picks[pursuit, 1]]:
                        continue
                    _pursue(scene, part, gates, acceptance, used, group, pursuits, candidates, pursuit, pursuit + 1)
                if _in_reach(acceptance, candidates, pursuit, 0) and _accept(
                    scene, acceptance, candidates, pursuit, members, weights
                ):
                    append(tracks, n_tracks, members, weights, used)
                    n_tracks += 1
    return int(n_tracks)


@inlined
def _any_taken(candidates: Candidates, pursuit: int, used: Bools) -> bool:
    taken = False
    for pick in range(candidates.n_picks[pursuit]):
        taken |= used[candidates.picks[pursuit, pick]]
    return taken


@inlined
def _in_reach(acceptance: Acceptance, candidates: Candidates, pursuit: int, n_steps: int) -> bool:
    """Whether a candidate would meet the acceptance limits, if all its remaining steps found a pair."""
    enough_pairs = candidates.n_pairs[pursuit] + n_steps >= acceptance.n_pair
    return enough_pairs & (candidates.n_picks[pursuit] + 2 * n_steps >= acceptance.n_det)


@inlined
def _accept(
    scene: Scene, acceptance: Acceptance, candidates: Candidates, pursuit: int, members: Ints, weights: Floats
) -> bool:
    """Prune a candidate into `members`, and say whether enough remains."""
    clear(members)
    for pick in range(candidates.n_picks[pursuit]):
        detection = candidates.picks[pursuit, pick]
        members[scene.frame[detection]] = detection
        weights[scene.frame[detection]] = candidates.weights[pursuit, pick]
    prune(scene, members, weights, acceptance.r_off)
    n_detections, n_pairs = count_members(scene, members)
    return n_detections >= acceptance.n_det and n_pairs >= acceptance.n_pair


@inlined
def _pick(scene: Scene, candidates: Candidates, pursuit: int, detection: Index, t: float, weight: float) -> LineSums:
    count, row = candidates.n_picks[pursuit], candidates.sums[pursuit]
    candidates.picks[pursuit, count], candidates.weights[pursuit, count] = detection, weight
    candidates.n_picks[pursuit] = count + 1
    sums = LineSums(row[0], row[1], row[2], row[3], row[4], row[5], row[6])
    sums = add_to_line(sums, t, scene.x[detection], scene.y[detection], weight)
    row[0], row[1], row[2], row[3], row[4], row[5], row[6] = sums
    return sums


@inlined
def _pick_pair(
    scene: Scene,
    part: Part,
    group: int,
    pursuits: Pursuits,
    candidates: Candidates,
    pursuit: int,
    pair: int,
    weight: float,
) -> None:
    for side in range(2):
        t = scene.time[part.frames[group, side]]
        sums = _pick(scene, candidates, pursuit, np.uint32(part.pairs[pair, side]), t, weight)
    set_curve(pursuits, pursuit, line(sums))
    candidates.n_pairs[pursuit] += 1


@inlined
def _anchor_on_pair(
    scene: Scene, part: Part, group: int, pursuits: Pursuits, pursuit: int, pair: int, forward: bool
) -> None:
    first, second = np.uint32(part.pairs[pair, 0]), np.uint32(part.pairs[pair, 1])
    set_anchor(pursuits, pursuit, PAIR, part.time[group], scene, first, second)
    leading = second if forward else first
    set_anchor(pursuits, pursuit, SINGLE, scene.time[part.frames[group, int(forward)]], scene, leading, leading)


@helper
def _pursue(
    scene: Scene,
    part: Part,
    gates: Gates,
    acceptance: Acceptance,
    used: Bools,
    origin_group: int,
    pursuits: Pursuits,
    candidates: Candidates,
    begin: Index,
    end: Index,
) -> None:
    """Run some pursuits of a batch both ways. Each stops once it can no longer be accepted."""
    active, n_groups = candidates.active, len(part.frames)
    for pursuit in range(begin, end):
        candidates.n_picks[pursuit] = candidates.n_pairs[pursuit] = 0
        for term in range(candidates.sums.shape[1]):
            candidates.sums[pursuit, term] = 0.0
        _pick_pair(scene, part, origin_group, pursuits, candidates, pursuit, candidates.origin[pursuit], 1.0)
    forward = 2 * origin_group < n_groups
    steps_after_leg = n_groups - 1
    for _ in range(2):
        leg_length = n_groups - 1 - origin_group if forward else origin_group
        steps_after_leg -= leg_length
        n_active = 0
        for pursuit in range(begin, end):
            active[n_active] = pursuit
            n_active += _in_reach(acceptance, candidates, pursuit, leg_length + steps_after_leg)
        for pursuit in active[:n_active]:
            _anchor_on_pair(scene, part, origin_group, pursuits, pursuit, candidates.origin[pursuit], forward)
        for step in range(1, leg_length + 1):
            if n_active == 0:
                break
            group = origin_group + step if forward else origin_group - step
            steps_left = leg_length - step + steps_after_leg
            n_active = _step(
                scene,
                part,
                gates,
                acceptance,
                used,
                group,
                forward,
                steps_left,
                pursuits,
                candidates,
                active[:n_active],
            )
        forward = not forward


@inlined
def _step(
    scene: Scene,
    part: Part,
    gates: Gates,
    acceptance: Acceptance,
    used: Bools,
    group: int,
    forward: bool,
    steps_left: int,
    pursuits: Pursuits,
    candidates: Candidates,
    active: Ints,
) -> int:
    """Take the `active` pursuits through one group. Those that go on move to the front; returns their number."""
    pair_step(scene, part, gates, used, group, pursuits, active)
    n_without_pair = empty_handed_first(pursuits, active)
    for pursuit in active[n_without_pair:]:
        _pick_pair(scene, part, group, pursuits, candidates, pursuit, pursuits.found[pursuit], pursuits.match[pursuit])
        _anchor_on_pair(scene, part, group, pursuits, pursuit, pursuits.found[pursuit], forward)

    n_hopeful = 0
    for pursuit in active[:n_without_pair]:
        active[np.uint64(n_hopeful)] = pursuit
        n_hopeful += candidates.n_pairs[pursuit] + steps_left >= acceptance.n_pair
    n_empty = single_step(scene, part, gates, used, group, forward, pursuits, active[:n_hopeful])

    n_going_on = 0
    for pursuit in active[:n_empty]:
        active[np.uint64(n_going_on)] = pursuit
        gone = has_left_field(scene, part, group, get_curve(pursuits, pursuit))
        n_going_on += _in_reach(acceptance, candidates, pursuit, steps_left) & (gone ^ True)
    for pursuit in active[n_empty:n_hopeful]:
        single = np.uint32(pursuits.found[pursuit])
        t = scene.time[part.frames[group, int(single >= scene.frame_start[part.frames[group, 0] + 1])]]
        set_curve(pursuits, pursuit, line(_pick(scene, candidates, pursuit, single, t, pursuits.match[pursuit])))
        set_anchor(pursuits, pursuit, SINGLE, t, scene, single, single)
        active[np.uint64(n_going_on)] = pursuit
        n_going_on += 1
    for pursuit in active[n_without_pair:]:
        active[np.uint64(n_going_on)] = pursuit
        n_going_on += 1
    return n_going_on
