"""Where a track may pass from one particle to another, or to clutter.

A score sets one particle against clutter, so two particles that happen to line up score high together.
Here the track is cut at its weakest links, and each part is scored as a particle of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from tracker.data.arrays import NONE, Bools, Floats, Index, Ints
from tracker.kernels.cloud import PointCloud, in_field
from tracker.kernels.compiler import helper
from tracker.kernels.likelihood.growth import Pool
from tracker.kernels.likelihood.kalman import predict
from tracker.kernels.likelihood.model import (
    Model,
    absorb,
    empty_state,
    extent,
    filter_members,
    motion_likelihood,
    score_track,
)

MOST_BREAKS = 6
_STRONG_LINK = 22.0  # log odds. In simulated sequences, no stronger link was ever a likely break


class Breaks(NamedTuple):
    """The possible breaks of one track, and the room to find them."""

    span: Ints  # (MOST_BREAKS, 2) first frame and end of the smaller part
    chance: Floats  # (MOST_BREAKS,) that the track breaks just there
    link: Floats  # (n_frames,) the strength of the link before each member
    part: Ints  # (n_frames,) members
    inside: Bools  # (n_frames,)
    posterior: Floats  # (n_classes,)


def room_for_breaks(cloud: PointCloud, model: Model) -> Breaks:
    n_frames = len(cloud.time)
    return Breaks(
        np.zeros((MOST_BREAKS, 2), np.int64),
        np.zeros(MOST_BREAKS),
        np.zeros(n_frames),
        np.zeros(n_frames, np.int32),
        np.zeros(n_frames, bool),
        np.zeros(len(model.class_share)),
    )


@helper
def find_breaks(cloud: PointCloud, model: Model, pool: Pool, members: Ints, breaks: Breaks) -> float:
    """Fill `breaks`. Returns the part of the track's score that it probably owes to another particle."""
    n_frames, count = len(members), extent(members)[2]
    _weigh_links(cloud, model, members, breaks.link)
    whole, total, borrowed = _score_part(cloud, model, pool, members, 0, n_frames, breaks), 1.0, 0.0
    for place in range(MOST_BREAKS):
        cut, breaks.chance[place] = int(breaks.link.argmin()), 0.0
        if breaks.link[cut] > _STRONG_LINK:
            continue
        breaks.link[cut] = np.inf
        early_is_minor = 2 * extent(members[:cut])[2] < count
        minor, major = ((0, cut), (cut, n_frames)) if early_is_minor else ((cut, n_frames), (0, cut))
        other = _score_part(cloud, model, pool, members, minor[0], minor[1], breaks) + model.log_flocking
        other = max(other, 0.0) + math.log1p(math.exp(-abs(other)))  # a particle, or clutter
        own = _score_part(cloud, model, pool, members, major[0], major[1], breaks)
        odds = math.exp(min(own + other - whole, 200.0))
        breaks.span[place, 0], breaks.span[place, 1], breaks.chance[place] = minor[0], minor[1], odds
        total, borrowed = total + odds, borrowed + odds * max(whole - own, 0.0)
    for place in range(MOST_BREAKS):
        breaks.chance[place] /= total
    return borrowed / total


@helper
def _weigh_links(cloud: PointCloud, model: Model, members: Ints, link: Floats) -> None:
    """How much better the positions fit as one path than as two that part before each member."""
    level = motion_likelihood(cloud, model.variance, model.motion, members)[1]
    state, total = empty_state(), 0.0
    for frame in range(len(members)):
        link[frame] = np.inf if members[frame] == NONE or math.isnan(state.t) else -total
        if members[frame] != NONE:
            state, density = absorb(cloud, model.variance, model.motion, level, state, np.int64(members[frame]))
            total += density
    state, later = empty_state(), 0.0
    for frame in range(len(members) - 1, -1, -1):
        if members[frame] != NONE:
            state, density = absorb(cloud, model.variance, model.motion, level, state, np.int64(members[frame]))
            later += density
            link[frame] += total - later - model.log_density[members[frame]]


@helper
def _score_part(
    cloud: PointCloud, model: Model, pool: Pool, members: Ints, begin: int, end: int, breaks: Breaks
) -> float:
    """The score of the members in a range of frames. It counts misses only where they alone say the particle is."""
    part, motion = breaks.part, model.motion
    for frame in range(len(members)):
        part[frame] = members[frame] if begin <= frame < end else NONE
    first, last, count = extent(part)
    if count < 2:
        return -np.inf
    level = motion_likelihood(cloud, model.variance, motion, part)[1]
    for step in (1, -1):
        state = filter_members(cloud, model.variance, motion, level, part[::step])[0]
        ahead, is_lost = state, False
        for frame in range(last + 1 if step > 0 else first - 1, len(part) if step > 0 else -1, step):
            if not is_lost:
                ahead = predict(state, cloud.time[frame], motion.jerk_noise[level])
                is_lost = ahead.pp > pool.widest_variance
            breaks.inside[frame] = not is_lost and pool.tracked[frame] and in_field(cloud, frame, ahead.x, ahead.y)
    previous = first
    for frame in range(first + 1, last + 1):
        if part[frame] != NONE:
            _mark_between(cloud, pool, np.int64(part[previous]), np.int64(part[frame]), breaks.inside)
            previous = frame
    return score_track(cloud, model, part, breaks.inside, breaks.posterior)


@helper
def _mark_between(cloud: PointCloud, pool: Pool, one: Index, other: Index, inside: Bools) -> None:
    start, duration = cloud.time[cloud.frame[one]], cloud.time[cloud.frame[other]] - cloud.time[cloud.frame[one]]
    for frame in range(cloud.frame[one] + 1, cloud.frame[other]):
        share = (cloud.time[frame] - start) / duration
        x = cloud.x[one] + share * (cloud.x[other] - cloud.x[one])
        y = cloud.y[one] + share * (cloud.y[other] - cloud.y[one])
        inside[frame] = pool.tracked[frame] and in_field(cloud, frame, x, y)
