"""Which tracks could be earlier and later parts of one particle's path, across a gap of any length."""

import numpy as np

from tracker.data.arrays import NONE, Floats, Ints
from tracker.kernels.cloud import PointCloud
from tracker.kernels.compiler import kernel
from tracker.kernels.index import PointIndex, slots, window
from tracker.kernels.likelihood.kalman import State, mismatch, predict, restore, store
from tracker.kernels.likelihood.model import Model, filter_members, motion_likelihood
from tracker.kernels.track_list import TrackList

JOIN_SIGMAS = 4.0
LARGEST_MISMATCH = 25.0  # χ² with 6 degrees of freedom, which 3 in 10,000 true joins pass
JOINS_PER_TRACK = 3
_STATE_FIELDS = len(State._fields)


@kernel
def end_states(cloud: PointCloud, model: Model, tracks: TrackList) -> tuple[Floats, Floats]:
    """Each track's `State` at its first and its last detection (n, 2, 13), and its jerk noise, on the safe side."""
    states = np.empty((len(tracks.start) - 1, 2, _STATE_FIELDS))
    jerk_noise = np.empty(len(states))
    for track in range(len(states)):
        members = tracks.detection[tracks.start[track] : tracks.start[track + 1]]
        level = motion_likelihood(cloud, model.variance, model.motion, members)[1]
        level = min(max(level + 1, 2), len(model.motion.log_weight) - 1)
        for end in range(2):
            state = filter_members(cloud, model.variance, model.motion, level, members[:: 2 * end - 1])[0]
            store(states[track, end], state)
        jerk_noise[track] = model.motion.jerk_noise[level]
    return states, jerk_noise


@kernel
def likely_joins(time: Floats, states: Floats, jerk_noise: Floats, starts: PointIndex, error: float) -> Ints:
    """(n, JOINS_PER_TRACK): the later tracks that continue each one best, or NONE.

    `starts` holds the tracks' first positions, a layer per frame, which are good to `error` (px).
    """
    joins = np.full((len(states), JOINS_PER_TRACK), NONE)
    mismatches = np.empty(JOINS_PER_TRACK)
    for track in range(len(states)):
        end = restore(states[track, 1])
        mismatches[:] = LARGEST_MISMATCH
        for frame in range(np.searchsorted(time, end.t, "right"), len(time)):
            ahead = predict(end, time[frame], jerk_noise[track])
            radius = JOIN_SIGMAS * np.sqrt(ahead.pp + error**2)
            first_row, end_row, first_column, end_column = window(starts, ahead.x, ahead.y, radius)
            for row in range(first_row, end_row):
                for slot in range(*slots(starts, frame, row, first_column, end_column)):
                    found, worst = mismatch(ahead, restore(states[starts.item[slot], 0])), mismatches.argmax()
                    if found < mismatches[worst]:
                        mismatches[worst], joins[track, worst] = found, starts.item[slot]
    return joins
