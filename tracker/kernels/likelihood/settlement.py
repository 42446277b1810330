"""Growing all candidates, and giving shared detections to the best one first."""

import heapq

import numpy as np

from tracker.data.arrays import NONE, Floats
from tracker.kernels.cloud import PointCloud
from tracker.kernels.compiler import kernel
from tracker.kernels.likelihood.growth import Pool, Workspace, grow, room_for_growth
from tracker.kernels.likelihood.model import Model
from tracker.kernels.track_list import TrackList, append, count_members, first_tracks, room_for_tracks, unpack

REPEATED_SHARE = 0.7  # a seed with this share of its detections in grown candidates would repeat one


def settle(
    cloud: PointCloud,
    model: Model,
    pool: Pool,
    seeds: TrackList,
    lowest_score: float,
    fewest_detections: int,
    repeats: bool = False,
) -> tuple[TrackList, Floats]:
    """The tracks that grow from `seeds` (likeliest first), and their scores. Marks their detections as used.

    The best fragment of a particle mostly grows over the others, which joins them. A seed that mostly
    repeats an earlier one is passed over, unless `repeats` is set.
    """
    n_seeds = len(seeds.start) - 1
    tracks, scores = room_for_tracks(n_seeds, len(cloud.x)), np.empty(n_seeds)
    work = room_for_growth(cloud, model)
    repeated = np.inf if repeats else REPEATED_SHARE
    n_tracks = _settle(
        cloud, model, pool, work, seeds, float(lowest_score), fewest_detections, repeated, tracks, scores
    )
    return first_tracks(tracks, n_tracks), scores[:n_tracks]


@kernel
def _settle(
    cloud: PointCloud,
    model: Model,
    pool: Pool,
    work: Workspace,
    seeds: TrackList,
    lowest_score: float,
    fewest_detections: int,
    repeated_share: float,
    tracks: TrackList,
    scores: Floats,
) -> int:
    members, weights = np.empty(len(cloud.time), np.int32), np.empty(len(cloud.time))
    claimed = pool.used.copy()
    # Each seed is grown once for a first score, and again at its turn, on what better tracks have left.
    queue = [(-np.inf, seed) for seed in range(len(seeds.start) - 1)]
    n_tracks = 0
    while queue:
        negated_score, seed = heapq.heappop(queue)
        is_new = negated_score == -np.inf
        unpack(cloud, seeds, seed, members, weights)
        n_claimed = 0
        for frame in range(len(members)):
            if members[frame] != NONE:
                n_claimed += claimed[members[frame]]
                if pool.used[members[frame]]:
                    members[frame] = NONE
        if is_new and n_claimed >= repeated_share * (seeds.start[seed + 1] - seeds.start[seed]):
            continue
        score = grow(cloud, model, pool, work, members)
        if not score >= lowest_score or count_members(cloud, members)[0] < fewest_detections:
            continue
        for frame in range(len(members)):
            if members[frame] != NONE:
                claimed[members[frame]] = True
                weights[frame] = 1 / model.variance[members[frame]]
        if is_new or (queue and score < -queue[0][0]):
            heapq.heappush(queue, (-score, seed))
        else:
            append(tracks, n_tracks, members, weights, pool.used)
            scores[n_tracks] = score
            n_tracks += 1
    return n_tracks
