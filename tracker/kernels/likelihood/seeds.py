"""New candidates, also those that the paper's acceptance limits drop: two pairs on one line, and what lies along it."""

import math

import numpy as np

from tracker.data.arrays import NONE, Floats, Ints
from tracker.kernels.cloud import PointCloud, in_field
from tracker.kernels.compiler import helper, kernel
from tracker.kernels.fits import LineSums, add_to_line, line, position
from tracker.kernels.index import slots, window
from tracker.kernels.likelihood.growth import Pool
from tracker.kernels.likelihood.model import LOG_PARTICLE_SHARE, MISS, Model, speed_bin
from tracker.kernels.pairs import PairGroups
from tracker.kernels.track_list import TrackList, first_tracks, reorder_tracks, room_for_tracks

LARGEST_GAP = 3  # groups between a seed's two pairs
SEED_SIGMAS = 2.7  # a particle has several seeds, so each gate may be tight
WALK_FRAMES = 24  # the nearest so many frames say whether a seed is worth growing
HOPELESS = -7.0  # log odds at which a seed is given up
WORTH_GROWING = -2.0
_SEED_MISS_CHANCE = 0.5  # seeds are for the faint particles, which the paper's method leaves


def find_seeds(cloud: PointCloud, model: Model, pool: Pool, paired: PairGroups) -> TrackList:
    """Seeds among the pairs of `paired`, likeliest first."""
    chance = model.appearance @ model.class_share
    chance *= (1 - _SEED_MISS_CHANCE) / (1 - chance[:, [MISS]])
    gain = np.log(chance)[model.exposure_class[cloud.frame], model.symbol] - model.log_clutter
    frames = paired.frames[paired.frames != NONE]
    room = len(paired.pairs) // 8 + 1000
    while True:
        seeds, odds = room_for_tracks(room, room * (WALK_FRAMES + 4)), np.empty(room)
        n_seeds = _find(cloud, model, pool, paired, frames, gain, seeds, odds)
        if n_seeds != NONE:
            return reorder_tracks(first_tracks(seeds, n_seeds), np.argsort(-odds[:n_seeds], kind="stable"))
        room *= 4


@kernel
def _find(
    cloud: PointCloud,
    model: Model,
    pool: Pool,
    paired: PairGroups,
    frames: Ints,
    gain: Floats,
    seeds: TrackList,
    seed_odds: Floats,
) -> int:
    index, variance = paired.midpoints, model.variance
    seeded = np.zeros(len(paired.pairs), np.bool_)
    n_seeds = 0
    for group in range(len(paired.frames)):
        interval = cloud.time[paired.frames[group, 1]] - cloud.time[paired.frames[group, 0]]
        for pair in range(paired.pair_start[group], paired.pair_start[group + 1]):
            first, second = paired.pairs[pair, 0], paired.pairs[pair, 1]
            if seeded[pair]:
                continue
            x, y = (cloud.x[first] + cloud.x[second]) / 2, (cloud.y[first] + cloud.y[second]) / 2
            vx, vy = paired.velocities[pair, 0], paired.velocities[pair, 1]
            velocity_variance = (variance[first] + variance[second]) / interval**2
            for later in range(group + 1, min(group + LARGEST_GAP + 1, len(paired.frames))):
                dt = paired.time[later] - paired.time[group]
                bend = (model.motion.acceleration[1] * dt / 2) ** 2  # of a pair's velocity from the chord's
                spread = (velocity_variance + bend) * dt**2 + pool.typical_variance
                if spread > 4 * pool.widest_variance:
                    break
                centre_x, centre_y, radius = x + vx * dt, y + vy * dt, SEED_SIGMAS * math.sqrt(spread)
                first_row, end_row, first_column, end_column = window(index, centre_x, centre_y, radius)
                for row in range(first_row, end_row):
                    for slot in range(*slots(index, later, row, first_column, end_column)):
                        other, other_x, other_y = index.item[slot], index.xy[slot, 0], index.xy[slot, 1]
                        misplaced = ((other_x - centre_x) ** 2 + (other_y - centre_y) ** 2) / spread
                        chord_x, chord_y = (other_x - x) / dt, (other_y - y) / dt
                        astray = (paired.velocities[other, 0] - chord_x) ** 2 + (
                            paired.velocities[other, 1] - chord_y
                        ) ** 2
                        if misplaced + astray / (2 * pool.typical_variance / interval**2 + bend) > SEED_SIGMAS**2 + 2:
                            continue
                        if n_seeds == len(seed_odds):
                            return NONE
                        picks = seeds.detection[seeds.start[n_seeds] :]
                        picks[0], picks[1], picks[2], picks[3] = (
                            first,
                            second,
                            paired.pairs[other, 0],
                            paired.pairs[other, 1],
                        )
                        odds, n_picks = _walk(cloud, model, pool, frames, gain, picks, chord_x**2 + chord_y**2)
                        if odds >= WORTH_GROWING:
                            seeded[other] = odds > -HOPELESS
                            seed_odds[n_seeds] = odds
                            seeds.start[n_seeds + 1] = seeds.start[n_seeds] + n_picks
                            n_seeds += 1
    return n_seeds


@helper
def _walk(
    cloud: PointCloud, model: Model, pool: Pool, frames: Ints, gain: Floats, picks: Ints, speed_squared: float
) -> tuple[float, int]:
    """Rough log odds of a seed, whose four `picks` it follows through the nearest frames along a line."""
    sums = LineSums(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    odds = (
        LOG_PARTICLE_SHARE + model.log_density[picks[0]] + model.log_velocity_density[speed_bin(model, speed_squared)]
    )
    weights = 1.0
    for detection in picks[:4]:
        weight = 1 / model.variance[detection]
        sums = add_to_line(sums, cloud.time[cloud.frame[detection]], cloud.x[detection], cloud.y[detection], weight)
        odds, weights = odds + gain[detection], weights * weight
    curve = line(sums)
    bend = model.motion.acceleration[1] / 2
    blur = (bend * sums.tt / sums.weight) ** 2
    for detection in picks[:4]:
        x, y = position(curve, cloud.time[cloud.frame[detection]])
        odds -= ((cloud.x[detection] - x) ** 2 + (cloud.y[detection] - y) ** 2) / (
            2 * (model.variance[detection] + blur)
        )
    odds += math.log(weights / (sums.weight * sums.tt * (2 * math.pi) ** 2))

    after = 0
    while after < len(frames) and cloud.time[frames[after]] < sums.t:
        after += 1
    before, n_picks, middle, index = after - 1, 4, sums.t, pool.detections
    for _ in range(min(WALK_FRAMES, len(frames))):
        if odds < HOPELESS:
            break
        if after == len(frames) or (
            before >= 0 and middle - cloud.time[frames[before]] < cloud.time[frames[after]] - middle
        ):
            frame, before = frames[before], before - 1
        else:
            frame, after = frames[after], after + 1
        if frame in (cloud.frame[picks[0]], cloud.frame[picks[1]], cloud.frame[picks[2]], cloud.frame[picks[3]]):
            continue
        t = cloud.time[frame]
        x, y = position(curve, t)
        predicted = 1 / sums.weight + (t - sums.t) ** 2 / sums.tt + (bend * (t - sums.t) ** 2) ** 2
        if predicted > pool.widest_variance:
            break
        best, best_gain = NONE, math.log(_SEED_MISS_CHANCE)
        radius = 3 * math.sqrt(predicted + pool.typical_variance)
        first_row, end_row, first_column, end_column = window(index, x, y, radius)
        for row in range(first_row, end_row):
            for slot in range(*slots(index, frame, row, first_column, end_column)):
                offset_squared = (index.xy[slot, 0] - x) ** 2 + (index.xy[slot, 1] - y) ** 2
                if offset_squared <= radius**2 and not pool.used[index.item[slot]]:
                    total = predicted + model.variance[index.item[slot]]
                    found = gain[index.item[slot]] - math.log(2 * math.pi * total) - offset_squared / (2 * total)
                    if found > best_gain:
                        best, best_gain = index.item[slot], found
        if best != NONE:
            picks[n_picks], n_picks = best, n_picks + 1
            sums = add_to_line(sums, t, cloud.x[best], cloud.y[best], 1 / model.variance[best])
            curve = line(sums)
        if best != NONE or in_field(cloud, frame, x, y):
            odds += best_gain
    return odds, n_picks
