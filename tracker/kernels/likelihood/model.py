"""What particles and clutter look like in one sequence, and a track's score under that model.

The score is the natural logarithm of the odds of "one particle" against "all clutter".
"""

import math
from typing import NamedTuple

import numpy as np

from tracker.data.arrays import NONE, Bools, Floats, Index, Ints
from tracker.kernels.cloud import PointCloud
from tracker.kernels.compiler import helper, inlined, kernel
from tracker.kernels.likelihood.kalman import State, first_state, log_density, predict, update
from tracker.kernels.track_list import TrackList

MISS = 0  # the symbol of a frame without a detection; brightness bins count from 1
# Misses come in runs, as a particle turns its edge to us or fades. After this many in a row, the next
# is half explained by the run and half by the track's class.
RUN_MEMORY = 6.0
_LOG_BLEND_CHANCE = math.log(0.002)  # that a track begins with a blend; chosen by judgement
_FEWEST_FROM_BOTH_ENDS = 8  # detections; shorter candidates are many, and mostly chance. Chosen by judgement
SPEED_BINS_PER_E = 4.0
LOG_PARTICLE_SHARE = math.log(0.2)  # of all detections; it shifts every score alike


class Motion(NamedTuple):
    """Particles differ in how hard they are pushed, so a track may take any of several levels."""

    acceleration: Floats  # (n_levels,) px/s², 1 σ
    jerk_noise: Floats  # (n_levels,) px²/s⁵
    log_weight: Floats  # (n_levels,)
    top_speed: float  # px/s: the fastest pair
    blend: float  # px², added to the variance of a blend


class Model(NamedTuple):
    variance: Floats  # (n_detections,) px², per axis
    symbol: Ints  # (n_detections,) brightness bin
    log_clutter: Floats  # (n_detections,) log density per px² of clutter with that symbol
    log_density: Floats  # (n_detections,) the same of all detections, whatever their symbol
    real_share: Floats  # (n_symbols,) of the detections with a symbol, those that are of some particle
    exposure_class: Ints  # (n_frames,)
    appearance: Floats  # (n_exposure_classes, n_symbols, n_classes) the chance of a symbol for a class of particle
    class_share: Floats  # (n_classes,)
    log_velocity_density: Floats  # per (px/s)², by `speed_bin`
    motion: Motion
    log_end_chance: float  # per frame, that a particle vanishes for good inside the field, or appears there
    log_flocking: float  # how much likelier two particles share a direction than if all directions were alike


@inlined
def extent(members: Ints) -> tuple[int, int, int]:
    """The first and the last frame with a member, and the number of members."""
    first, last, count = len(members), 0, 0
    for frame in range(len(members)):
        if members[frame] != NONE:
            first, last, count = min(first, frame), frame, count + 1
    return first, last, count


@inlined
def speed_bin(model: Model, speed_squared: float) -> int:
    """Bins run down from e times the top speed."""
    position = SPEED_BINS_PER_E * (1 - math.log(speed_squared / model.motion.top_speed**2 + 1e-30) / 2)
    return int(min(max(position, 0.0), len(model.log_velocity_density) - 1.0))


@inlined
def chance_after_run(chance: float, is_miss: bool, n_missed: float) -> float:
    return (RUN_MEMORY * chance + n_missed * is_miss) / (RUN_MEMORY + n_missed)


@helper
def absorb(
    cloud: PointCloud, variance: Floats, motion: Motion, level: int, state: State, detection: Index
) -> tuple[State, float]:
    """The state after one more detection, and that detection's log density. A state at time NaN is empty."""
    t, x, y = cloud.time[cloud.frame[detection]], cloud.x[detection], cloud.y[detection]
    if math.isnan(state.t):
        return first_state(t, x, y, variance[detection], motion.top_speed, motion.acceleration[level]), 0.0
    state = predict(state, t, motion.jerk_noise[level])
    offset_squared = (x - state.x) ** 2 + (y - state.y) ** 2
    density, counted = log_density(offset_squared, state.pp, variance[detection], motion.blend)
    return update(state, x, y, counted), density


@inlined
def empty_state() -> State:
    return first_state(np.nan, 0.0, 0.0, 0.0, 0.0, 0.0)


@helper
def filter_members(
    cloud: PointCloud, variance: Floats, motion: Motion, level: int, members: Ints
) -> tuple[State, float]:
    """The state after a track's detections, in the order given, and their log likelihood at one level."""
    state, total = empty_state(), motion.log_weight[level]
    for detection in members:
        if detection != NONE:
            state, density = absorb(cloud, variance, motion, level, state, np.int64(detection))
            total += density
    return state, total


@helper
def motion_likelihood(cloud: PointCloud, variance: Floats, motion: Motion, members: Ints) -> tuple[float, int]:
    """The log likelihood of the positions after the first, summed over the levels; and the best level."""
    best, best_level, others = -np.inf, 0, 0.0
    for level in range(len(motion.log_weight)):
        total = filter_members(cloud, variance, motion, level, members[::1])[1]
        if total > best:
            best, best_level, others = total, level, (others + 1) * math.exp(best - total)
        else:
            others += math.exp(total - best)
    return best + math.log1p(others), best_level


@helper
def appearance_likelihood(model: Model, members: Ints, inside: Bools, posterior: Floats) -> float:
    """The log chance of a track's brightnesses and misses. Leaves its class probabilities in `posterior`."""
    for kind in range(len(posterior)):
        posterior[kind] = model.class_share[kind]
    first, last, _ = extent(members)
    total = _run_likelihood(model, members, inside, posterior, first, last + 1, 1, -np.inf)
    # Beyond its ends, misses cost no more than the chance that the particle is not there at all.
    total += _run_likelihood(model, members, inside, posterior, last + 1, len(members), 1, model.log_end_chance)
    return total + _run_likelihood(model, members, inside, posterior, first - 1, -1, -1, model.log_end_chance)


@helper
def _run_likelihood(
    model: Model, members: Ints, inside: Bools, posterior: Floats, begin: int, end: int, step: int, lowest: float
) -> float:
    total, product, n_missed, least = 0.0, 1.0, 0.0, math.exp(lowest)
    for frame in range(begin, end, step):
        is_miss = members[frame] == NONE
        if is_miss and not inside[frame]:
            continue
        chances = model.appearance[model.exposure_class[frame], MISS if is_miss else model.symbol[members[frame]]]
        chance = 0.0
        for kind in range(len(posterior)):
            posterior[kind] *= RUN_MEMORY * chances[kind] + n_missed * is_miss
            chance += posterior[kind]
        for kind in range(len(posterior)):
            posterior[kind] *= 1 / chance
        product *= chance / (RUN_MEMORY + n_missed)
        if product < least:
            return lowest
        if product < 1e-200:
            total, product = total + math.log(product), 1.0
        n_missed = n_missed + 1 if is_miss else 0.0
    return total + math.log(product)


@helper
def score_track(cloud: PointCloud, model: Model, members: Ints, inside: Bools, posterior: Floats) -> float:
    """`inside` marks the frames in which the track lies in the dust field."""
    total = motion_likelihood(cloud, model.variance, model.motion, members[::1])[0]
    # A filter cannot tell a blend among its first detections, and then misjudges all the rest. So both ends try.
    if extent(members)[2] >= _FEWEST_FROM_BOTH_ENDS:
        backward = motion_likelihood(cloud, model.variance, model.motion, members[::-1])[0]
        total = max(total, backward + _LOG_BLEND_CHANCE)
    total += appearance_likelihood(model, members, inside, posterior)
    first = last = NONE
    for detection in members:
        if detection != NONE:
            total -= model.log_clutter[detection]
            first, last = detection if first == NONE else first, detection
    total += model.log_density[first] + LOG_PARTICLE_SHARE
    # The filter starts from a broad Gaussian in velocity; exchange it for the particles' own distribution.
    duration = cloud.time[cloud.frame[last]] - cloud.time[cloud.frame[first]]
    speed_squared = ((cloud.x[last] - cloud.x[first]) ** 2 + (cloud.y[last] - cloud.y[first]) ** 2) / duration**2
    broad = model.motion.top_speed**2
    total += math.log(2 * math.pi * broad) + speed_squared / (2 * broad)
    return total + model.log_velocity_density[speed_bin(model, speed_squared)]


@kernel
def summed_motion_likelihood(cloud: PointCloud, variance: Floats, motion: Motion, tracks: TrackList) -> float:
    total = 0.0
    for track in range(len(tracks.start) - 1):
        members = tracks.detection[tracks.start[track] : tracks.start[track + 1]]
        total += motion_likelihood(cloud, variance, motion, members)[0]
    return total
