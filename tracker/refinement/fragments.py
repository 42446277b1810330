"""Joining the parts of one particle's path that a gap keeps apart, as between two bursts."""

import numpy as np

from tracker.data.arrays import NONE, Floats, Ints
from tracker.kernels.cloud import PointCloud
from tracker.kernels.index import build_index
from tracker.kernels.likelihood.joins import end_states, likely_joins
from tracker.kernels.track_list import (
    TrackList,
    join_lists,
    reorder_tracks,
    select_entries,
    select_tracks,
    track_of_entry,
)
from tracker.refinement.refiner import LOWEST_SCORE, Refiner

_MOST_ROUNDS = 6  # each can halve the number of a particle's parts


def join_fragments(refiner: Refiner, tracks: TrackList, scores: Floats) -> tuple[TrackList, Floats]:
    """Two tracks, one after the other, become one if that scores higher than both together."""
    for _ in range(_MOST_ROUNDS):
        n_before = len(scores)
        tracks, scores = _join_once(refiner, tracks, scores)
        if len(scores) == n_before:
            break
    return tracks, scores


def _join_once(refiner: Refiner, tracks: TrackList, scores: Floats) -> tuple[TrackList, Floats]:
    cloud = refiner.cloud
    # Beyond its principal detections a track may have gone astray, and that is where it would meet the other.
    principal = refiner.cadence.tracked(with_extended=False)[cloud.frame[tracks.detection]]
    cores = select_entries(tracks, principal)
    usable = np.flatnonzero(np.diff(cores.start) >= 3)
    cores = reorder_tracks(cores, usable)
    earlier, later = _candidates(refiner, cloud, cores)
    if not len(earlier):
        return tracks, scores
    halves = reorder_tracks(cores, np.column_stack([earlier, later]).ravel())
    available = cloud.available.copy()
    available[tracks.detection] = False
    available[reorder_tracks(tracks, usable[np.append(earlier, later)]).detection] = True
    seeds = halves._replace(start=halves.start[::2].copy())
    joined, joined_scores = refiner.settle(cloud._replace(available=available), seeds, LOWEST_SCORE, repeats=True)

    owner = np.full(len(cloud.x), NONE)
    owner[tracks.detection] = track_of_entry(tracks)
    kept, better = np.ones(len(scores), bool), np.zeros(len(joined_scores), bool)
    taken = np.zeros(len(cloud.x), bool)
    for track, detections in enumerate(np.split(joined.detection, joined.start[1:-1])[: len(joined_scores)]):
        parts, counts = np.unique(owner[detections][owner[detections] != NONE], return_counts=True)
        parts = parts[counts >= 3]
        if len(parts) > 1 and kept[parts].all() and joined_scores[track] > scores[parts].sum():
            kept[parts], better[track], taken[detections] = False, True, True
    # A joined track may also have taken a detection or two from a third one.
    rest = select_entries(tracks, ~taken[tracks.detection])
    kept &= np.diff(rest.start) >= refiner.fewest_detections
    merged = join_lists(select_tracks(rest, kept), select_tracks(joined, better))
    return merged, np.concatenate([scores[kept], joined_scores[better]])


def _candidates(refiner: Refiner, cloud: PointCloud, cores: TrackList) -> tuple[Ints, Ints]:
    states, jerk_noise = end_states(cloud, refiner.model, cores)
    first = cores.detection[cores.start[:-1]]
    order, error = np.argsort(first), float(np.sqrt(refiner.fit.typical_variance))
    layer_start = np.searchsorted(first[order], cloud.frame_start)
    starts = build_index(cloud.x[first[order]], cloud.y[first[order]], order, layer_start, np.inf)
    joins = likely_joins(cloud.time, states, jerk_noise, starts, error)
    return np.nonzero(joins != NONE)[0], joins[joins != NONE]
