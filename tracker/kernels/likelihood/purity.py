"""How pure a finished track is. Decoys cannot show a true track that holds too many strays.

In plain steps, for each track:

1. Find each detection's chance of being a stray, from where the others say that the particle is (`review`).
2. Find the chance that a whole end is not the particle's, though its detections fit each other (`find_breaks`).
3. Drop the most doubtful detections while that makes the track safer (`_purify`).
4. Give the chance that more than a fifth of the rest are strays (`_impure_chance`).
"""

import numpy as np

from tracker.data.arrays import NONE, Floats
from tracker.kernels.cloud import PointCloud
from tracker.kernels.compiler import helper, kernel
from tracker.kernels.likelihood.breaks import MOST_BREAKS, Breaks, find_breaks, room_for_breaks
from tracker.kernels.likelihood.growth import Pool, Workspace, begin, expect_symbols, review, room_for_growth
from tracker.kernels.likelihood.model import Model, extent
from tracker.kernels.track_list import TrackList, append, first_tracks, room_for_tracks, unpack

STRAY_SHARE = 0.2  # a track with more is not genuine
# Set on simulated sequences, so that the chances given match the truth and few own detections are dropped.
UNSEEN_STRAY_CHANCE = 0.01  # at most, that another source within 4 σ has taken the place of the particle's own
DOUBTFUL = 0.15  # a detection that is less likely a stray always stays
SAFE = 0.005  # a track that is less likely impure keeps its doubtful detections
LIKELY = 0.6  # a detection that is more likely a stray always goes


def purify(
    cloud: PointCloud, model: Model, pool: Pool, tracks: TrackList, fewest_detections: int
) -> tuple[TrackList, Floats, Floats]:
    """The same tracks without their likeliest strays.

    With them come each one's chance of being impure still, and the score that it owed to another particle.
    """
    n_tracks = len(tracks.start) - 1
    purer, ratings = room_for_tracks(n_tracks, len(cloud.x)), np.empty((2, n_tracks))
    pool.used[tracks.detection] = True
    work, breaks = room_for_growth(cloud, model), room_for_breaks(cloud, model)
    _purify_all(cloud, model, pool, work, breaks, tracks, fewest_detections, purer, ratings)
    return first_tracks(purer, n_tracks), ratings[0], ratings[1]


@kernel
def _purify_all(
    cloud: PointCloud,
    model: Model,
    pool: Pool,
    work: Workspace,
    breaks: Breaks,
    tracks: TrackList,
    fewest_detections: int,
    purer: TrackList,
    ratings: Floats,
) -> None:
    n_frames = len(cloud.time)
    members, weights = np.empty(n_frames, np.int32), np.empty(n_frames)
    doubt, room = np.empty(n_frames), np.empty(n_frames + 1)
    for track in range(len(tracks.start) - 1):
        unpack(cloud, tracks, track, members, weights)
        for entry in range(tracks.start[track], tracks.start[track + 1]):
            pool.used[tracks.detection[entry]] = False
        begin(pool, work, members)
        expect_symbols(model, work, members)
        review(cloud, model, pool, work, members)
        if extent(members)[2] < fewest_detections:
            unpack(cloud, tracks, track, members, weights)
        ratings[1, track] = find_breaks(cloud, model, pool, members, breaks)
        for frame in range(n_frames):
            doubt[frame] = np.inf
            if members[frame] != NONE:
                crowding = 16 * np.pi * model.variance[members[frame]] * np.exp(model.log_density[members[frame]])
                work.stray[frame] = max(work.stray[frame], min(crowding, UNSEEN_STRAY_CHANCE))
                doubt[frame] = _doubt(work.stray[frame], breaks, frame)
        ratings[0, track], limit = _purify(doubt, work.stray, breaks, fewest_detections, room)
        for frame in range(n_frames):
            members[frame] = members[frame] if doubt[frame] < limit else NONE
            weights[frame] = 1 / model.variance[members[frame]]
        append(purer, track, members, weights, pool.used)


@helper
def _doubt(stray: float, breaks: Breaks, frame: int) -> float:
    cut_off = 0.0
    for place in range(MOST_BREAKS):
        if breaks.span[place, 0] <= frame < breaks.span[place, 1]:
            cut_off += breaks.chance[place]
    return max(stray, cut_off)


@helper
def _purify(doubt: Floats, stray: Floats, breaks: Breaks, fewest_detections: int, room: Floats) -> tuple[float, float]:
    """The chance that the track is impure once the members are gone that it pays to drop, and their least `doubt`."""
    limit = LIKELY if _count_kept(doubt, LIKELY, 0, len(doubt)) >= fewest_detections else 2.0
    best, best_limit = _impure_chance(doubt, limit, stray, breaks, room), limit
    while best > SAFE:
        worst = 0.0
        for each in doubt:
            worst = each if worst < each < limit else worst
        limit = worst
        if limit < DOUBTFUL or _count_kept(doubt, limit, 0, len(doubt)) < fewest_detections:
            break
        chance = _impure_chance(doubt, limit, stray, breaks, room)
        if chance < best:
            best, best_limit = chance, limit
    return best, best_limit


@helper
def _count_kept(doubt: Floats, limit: float, begin: int, end: int) -> int:
    count = 0
    for frame in range(begin, end):
        count += doubt[frame] < limit
    return count


@helper
def _impure_chance(doubt: Floats, limit: float, stray: Floats, breaks: Breaks, exactly: Floats) -> float:
    """The chance of too many strays among the members whose `doubt` is below `limit`."""
    allowed = int(STRAY_SHARE * _count_kept(doubt, limit, 0, len(doubt)) + 1e-9)
    for n_strays in range(allowed + 2):  # the last stands for more than are allowed
        exactly[n_strays] = 1.0 if n_strays == 0 else 0.0
    for frame in range(len(doubt)):
        if doubt[frame] < limit:
            chance = stray[frame]
            exactly[allowed + 1] += chance * exactly[allowed]
            for n_strays in range(allowed, 0, -1):
                exactly[n_strays] += chance * (exactly[n_strays - 1] - exactly[n_strays])
            exactly[0] *= 1 - chance
    impure = exactly[allowed + 1]
    for place in range(MOST_BREAKS):
        n_cut_off = _count_kept(doubt, limit, breaks.span[place, 0], breaks.span[place, 1])
        for n_strays in range(max(allowed + 1 - n_cut_off, 0), allowed + 1):
            impure += breaks.chance[place] * exactly[n_strays]
    return impure
