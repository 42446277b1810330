"""What the kernels see of a sequence, and the form in which they hand tracks back."""

from typing import NamedTuple

import numpy as np

from tracker.data.arrays import NONE, Bools, Floats, Index, Ints
from tracker.kernels.compiler import helper, inlined

TILE_BITS = 6  # tiles of 64 x 64 px


class Scene(NamedTuple):
    """Detections ordered by frame, then y, then x. Positions are corrected for pointing."""

    x: Floats  # (n,) px
    y: Floats
    frame: Ints  # (n,)
    available: Bools  # (n,) false for those taken out before tracking
    frame_start: Ints  # (n_frames + 1,) first detection of each frame
    time: Floats  # (n_frames,) s since the first frame
    partner: Ints  # (n_frames,) the other frame of the image pair, or NONE
    offset: Floats  # (n_frames, 2) px, raw minus corrected
    box: Floats  # (4,) the dust field's x_min, x_max, y_min, y_max in raw px
    packed_masks: Ints  # as in `tracker.data.field.DustField`
    mask_of_frame: Ints
    touched_tiles: Bools  # per mask: see `touched_tiles`


class TrackList(NamedTuple):
    """Tracks one after the other, each with its detections in time order."""

    start: Ints  # (n_tracks + 1,) where each track begins in the next two
    detection: Ints
    weight: Floats  # of each detection in the track's fit


def touched_tiles(packed_masks: Ints) -> Bools:
    """Whether a mask blocks any pixel of a tile. This map fits into the processor's cache; masks do not."""
    if not packed_masks.size:
        return np.zeros((0, 0, 0), bool)
    _, n_rows, n_bytes = packed_masks.shape
    bands = np.stack(
        [packed_masks[:, row : row + 2**TILE_BITS].max(axis=1) for row in range(0, n_rows, 2**TILE_BITS)], 1
    )
    return np.maximum.reduceat(bands, np.arange(0, n_bytes, 2**TILE_BITS // 8), axis=2) > 0


@inlined
def in_field(scene: Scene, frame: int, x: float, y: float) -> bool:
    """Whether a corrected position lies in a frame's dust field."""
    x += scene.offset[frame, 0]
    y += scene.offset[frame, 1]
    if not (scene.box[0] <= x <= scene.box[1] and scene.box[2] <= y <= scene.box[3]):
        return False
    mask = scene.mask_of_frame[frame]
    if mask < 0:
        return True
    column = min(int(x + 0.5), int(scene.box[1]))
    row = min(int(y + 0.5), int(scene.box[3]))
    if not scene.touched_tiles[mask, row >> TILE_BITS, column >> TILE_BITS]:
        return True
    return (scene.packed_masks[mask, row, column >> 3] >> (7 - (column & 7))) & 1 == 0


@helper
def count_members(scene: Scene, members: Ints) -> tuple[int, int]:
    """The detections and the whole pairs of a track. `members` holds a detection or NONE per frame."""
    n_detections = n_pairs = 0
    for frame in range(len(members)):
        if members[frame] != NONE:
            n_detections += 1
            if scene.partner[frame] > frame and members[scene.partner[frame]] != NONE:
                n_pairs += 1
    return n_detections, n_pairs


@inlined
def clear(members: Ints) -> None:
    for frame in range(len(members)):
        members[frame] = NONE


@helper
def unpack(scene: Scene, tracks: TrackList, track: int, members: Ints, weights: Floats) -> None:
    """Spread a listed track over one slot per frame."""
    clear(members)
    for entry in range(tracks.start[track], tracks.start[track + 1]):
        frame = scene.frame[tracks.detection[entry]]
        members[frame] = tracks.detection[entry]
        weights[frame] = tracks.weight[entry]


@helper
def append(tracks: TrackList, track: Index, members: Ints, weights: Floats, used: Bools) -> None:
    """Store `members` as the list's next track, and take its detections out of the pool."""
    entry = tracks.start[track]
    for frame in range(len(members)):
        if members[frame] != NONE:
            tracks.detection[entry] = members[frame]
            tracks.weight[entry] = weights[frame]
            used[members[frame]] = True
            entry += 1
    tracks.start[track + 1] = entry


def room_for_tracks(n_tracks: int, n_detections: int) -> TrackList:
    return TrackList(np.zeros(n_tracks + 1, np.int64), np.empty(n_detections, np.int32), np.empty(n_detections))


def first_tracks(tracks: TrackList, count: int) -> TrackList:
    """The filled part of a list that `room_for_tracks` made."""
    end = tracks.start[count]
    return TrackList(tracks.start[: count + 1].copy(), tracks.detection[:end].copy(), tracks.weight[:end].copy())


def select_tracks(tracks: TrackList, chosen: Bools) -> TrackList:
    return reorder_tracks(tracks, np.flatnonzero(chosen))


def reorder_tracks(tracks: TrackList, order: Ints) -> TrackList:
    lengths = np.diff(tracks.start)[order]
    start = np.concatenate([[0], np.cumsum(lengths)])
    entries = np.arange(start[-1]) + np.repeat(tracks.start[order] - start[:-1], lengths)
    return TrackList(start, tracks.detection[entries], tracks.weight[entries])


def join_lists(first: TrackList, second: TrackList) -> TrackList:
    return TrackList(
        np.concatenate([first.start, second.start[1:] + first.start[-1]]),
        np.concatenate([first.detection, second.detection]),
        np.concatenate([first.weight, second.weight]),
    )


def track_of_entry(tracks: TrackList) -> Ints:
    return np.repeat(np.arange(len(tracks.start) - 1), np.diff(tracks.start))
