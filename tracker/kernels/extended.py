"""Extended tracking: accepted tracks are followed through the extended part, along parabolas."""

import numpy as np

from tracker.data.arrays import NONE, Bools, Floats, Ints
from tracker.kernels.cloud import Scene, TrackList, append, count_members, first_tracks, room_for_tracks, unpack
from tracker.kernels.compiler import helper, kernel
from tracker.kernels.fits import fit_parabola, prune
from tracker.kernels.gates import Gates
from tracker.kernels.pairs import Part
from tracker.kernels.steps import (
    PAIR,
    SINGLE,
    Pursuits,
    get_curve,
    has_left_field,
    pair_step,
    room_for_pursuits,
    set_anchor,
    set_curve,
    single_step,
)

FEWEST_FOR_PARABOLA = 3


def pursue_extended(
    scene: Scene, part: Part, gates: Gates, principal: TrackList, middle: float, r_off: float, lives: int
) -> TrackList:
    """The same tracks, extended. Groups before `middle` (s) are reached backward, the others forward."""
    n_tracks = len(principal.start) - 1
    tracks = room_for_tracks(n_tracks, len(principal.detection) + len(part.detections.item))
    first_forward = int(np.searchsorted(part.time, middle))
    _extend_all(scene, part, gates, principal, first_forward, float(r_off), lives, room_for_pursuits(1, part), tracks)
    return first_tracks(tracks, n_tracks)


@kernel
def _extend_all(
    scene: Scene,
    part: Part,
    gates: Gates,
    principal: TrackList,
    first_forward: int,
    r_off: float,
    lives: int,
    pursuit: Pursuits,
    tracks: TrackList,
) -> None:
    used = np.zeros(len(scene.x), np.bool_)
    members = np.empty(len(scene.time), np.int32)
    weights = np.empty(len(scene.time))
    only = np.zeros(1, np.uint32)
    legs = ((first_forward - 1, -1, -1), (first_forward, len(part.frames), 1))
    for track in range(len(principal.start) - 1):
        unpack(scene, principal, track, members, weights)
        n_added = 0
        for leg in legs:
            n_added += _follow(scene, part, gates, used, leg, lives, pursuit, only, members, weights)
        if n_added:
            prune(scene, members, weights, r_off)
            for leg in legs:
                _cut_after_gaps(part, leg, lives, members)
            if count_members(scene, members)[0] < FEWEST_FOR_PARABOLA:
                unpack(scene, principal, track, members, weights)
        append(tracks, track, members, weights, used)


@helper
def _follow(
    scene: Scene,
    part: Part,
    gates: Gates,
    used: Bools,
    leg: tuple[int, int, int],
    lives: int,
    pursuit: Pursuits,
    only: Ints,
    members: Ints,
    weights: Floats,
) -> int:
    """Pursue a track through a range of groups, as a batch of one. Returns how many steps found something."""
    n_found = 0
    set_curve(pursuit, 0, fit_parabola(scene, members, weights))
    for group in range(*leg):
        _anchor(scene, members, part.time[group], pursuit)
        pair_step(scene, part, gates, used, group, pursuit, only)
        if pursuit.found[0] != NONE:
            for side in range(2):
                frame = part.frames[group, side]
                members[frame], weights[frame] = part.pairs[pursuit.found[0], side], pursuit.match[0]
        else:
            forward = part.time[group] > pursuit.anchor[0, SINGLE, 0]
            if single_step(scene, part, gates, used, group, forward, pursuit, only):
                lives -= 1
                if lives == 0 or has_left_field(scene, part, group, get_curve(pursuit, 0)):
                    break
                continue
            frame = scene.frame[pursuit.found[0]]
            members[frame], weights[frame] = pursuit.found[0], pursuit.match[0]
        n_found += 1
        set_curve(pursuit, 0, fit_parabola(scene, members, weights))
    return n_found


@helper
def _anchor(scene: Scene, members: Ints, t: float, pursuit: Pursuits) -> None:
    """Anchor the pursuit on the track's pair and on its detection that are nearest to time `t`."""
    pair_frame = single_frame = 0
    pair_gap = single_gap = np.inf
    for frame in range(len(members)):
        if members[frame] == NONE:
            continue
        gap = abs(scene.time[frame] - t)
        if gap < single_gap:
            single_frame, single_gap = frame, gap
        partner = scene.partner[frame]
        if partner > frame and members[partner] != NONE:
            gap = abs((scene.time[frame] + scene.time[partner]) / 2 - t)
            if gap < pair_gap:
                pair_frame, pair_gap = frame, gap
    partner = scene.partner[pair_frame]
    pair_time = (scene.time[pair_frame] + scene.time[partner]) / 2
    set_anchor(pursuit, 0, PAIR, pair_time, scene, members[pair_frame], members[partner])
    set_anchor(pursuit, 0, SINGLE, scene.time[single_frame], scene, members[single_frame], members[single_frame])


@helper
def _cut_after_gaps(part: Part, leg: tuple[int, int, int], lives: int, members: Ints) -> None:
    """Pruning may have emptied groups: drop what lies past the gap that takes the last life."""
    for group in range(*leg):
        empty = True
        for side in range(2):
            frame = part.frames[group, side]
            if frame != NONE and members[frame] != NONE:
                empty = False
                if lives <= 0:
                    members[frame] = NONE
        lives -= empty
