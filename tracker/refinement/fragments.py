"""Joining fragments of one particle that a long gap keeps apart."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from tracker.data.arrays import Bools, Floats
from tracker.kernels.cloud import PointCloud
from tracker.kernels.track_list import TrackList, join_lists, reorder_tracks, select_tracks, track_of_entry

_REACH = 6.0  # in units of r_off: how far apart two fragments' lines may lie at the principal part's ends

Regrow = Callable[[Bools, TrackList], tuple[TrackList, Floats]]  # from the available detections and seeds


def join_fragments(
    cloud: PointCloud, tracks: TrackList, scores: Floats, principal: Bools, r_off: float, regrow: Regrow
) -> tuple[TrackList, Floats]:
    """Two tracks on one line, one after the other, become one if that scores higher than both together."""
    earlier, later = _in_line(cloud, tracks, principal, _REACH * r_off)
    if not len(earlier):
        return tracks, scores
    halves = reorder_tracks(tracks, np.column_stack([earlier, later]).ravel())
    available = cloud.available.copy()
    available[tracks.detection] = False
    available[halves.detection] = True
    joined, joined_scores = regrow(available, halves._replace(start=halves.start[::2].copy()))

    owner = np.full(len(cloud.x), -1)
    owner[tracks.detection] = track_of_entry(tracks)
    kept, better = np.ones(len(scores), bool), np.zeros(len(joined_scores), bool)
    for track, detections in enumerate(np.split(joined.detection, joined.start[1:-1])[: len(joined_scores)]):
        parts = np.setdiff1d(owner[detections], [-1])
        if len(parts) > 1 and kept[parts].all() and joined_scores[track] > scores[parts].sum():
            kept[parts], better[track] = False, True
    merged = join_lists(select_tracks(tracks, kept), select_tracks(joined, better))
    return merged, np.concatenate([scores[kept], joined_scores[better]])


def _in_line(cloud: PointCloud, tracks: TrackList, principal: Bools, reach: float) -> tuple[np.ndarray, np.ndarray]:
    frame, track = cloud.frame[tracks.detection], track_of_entry(tracks)
    inside = np.flatnonzero(principal[frame])
    numbers, begin, count = np.unique(track[inside], return_index=True, return_counts=True)
    numbers, begin, count = numbers[count > 1], begin[count > 1], count[count > 1]
    first, last = tracks.detection[inside[begin]], tracks.detection[inside[begin + count - 1]]
    t0, t1 = cloud.time[cloud.frame[first]], cloud.time[cloud.frame[last]]
    ends = [
        axis[first] + (axis[last] - axis[first]) * (t - t0) / (t1 - t0)
        for axis in (cloud.x, cloud.y)
        for t in cloud.time[principal][[0, -1]]
    ]
    pairs = numbers[KDTree(np.column_stack(ends)).query_pairs(reach, output_type="ndarray")]
    one, other = np.unique(np.concatenate([pairs, pairs[:, ::-1]]), axis=0).T
    in_turn = frame[tracks.start[one + 1] - 1] < frame[tracks.start[other]]
    return one[in_turn], other[in_turn]
