"""Where seeds start in a cadence, and how far they look.

A pair is tried only if its odds of being one particle's reach a floor. The chance of a velocity falls
with the speed, so the floor bounds each detection's partners, however large `r_init` is.
"""

import numpy as np
from scipy.special import i0e, logsumexp

from tracker.data.arrays import Floats, Ints
from tracker.data.cadence import Cadence
from tracker.kernels.cloud import PointCloud
from tracker.kernels.likelihood.model import LOG_PARTICLE_SHARE, MISS, Model
from tracker.kernels.likelihood.seeds import Seeding
from tracker.refinement.populations import speed_edges

# Chosen by judgement, and checked on the simulated archive sequences.
_LIKE_THE_USUAL = 1.5  # times the usual interval: frames this close are linked
_THIRD_FRAMES, _THIRD_FRAMES_AFTER_PAIR = 2, 4
_FEW_PARTNERS = 3.0  # by chance. A search that meets no more is cheap, and is made even if it seldom helps
_USUAL_LEVEL, _HIGHEST_LEVEL = 1, 3  # of `Motion`
_LIKELIEST_MISS = 0.35  # seeds are for the faint particles, whatever the particles found so far are like


def plan_seeding(
    cloud: PointCloud, cadence: Cadence, model: Model, error_variance: float, least_odds: float
) -> list[Seeding]:
    """One search for particles of the usual acceleration; among sparse detections, another for the extremes."""
    density = float(np.exp(model.log_density[:: len(cloud.x) // 5_000 + 1]).mean())
    sparse_interval = np.sqrt(_FEW_PARTNERS / (np.pi * density)) / model.motion.top_speed  # s
    edges = speed_edges(model.motion.top_speed)
    speeds, areas = np.sqrt(edges[:-1] * edges[1:]), -np.pi * np.diff(edges**2)
    log_shares = model.log_velocity_density + np.log(areas)
    median = speeds[np.searchsorted(np.cumsum(np.exp(log_shares - logsumexp(log_shares))), 0.5)]
    links = _links(cloud, cadence, sparse_interval, np.sqrt(2 * error_variance) / median)
    interval = cloud.time[links[:, 1]] - cloud.time[links[:, 0]]

    _, n_symbols, n_classes = model.appearance.shape
    code = (model.exposure_class[cloud.frame] * n_symbols + model.symbol).astype(np.uint8)
    chance = model.appearance.reshape(-1, n_classes)
    joint = chance[:, None] * chance[None] * model.class_share
    later = np.einsum("abk,esk->abes", joint / joint.sum(axis=2, keepdims=True), model.appearance)
    later[..., MISS] = np.maximum(later[..., MISS], _LIKELIEST_MISS * (later[..., MISS] > 0.1))
    log_pair_chance = np.log(joint.sum(axis=2))

    blurred = {gap: _blurred(speeds, log_shares, 2 * error_variance / gap**2) for gap in set(interval)}
    log_velocity_density = np.array([blurred[gap] for gap in interval]).reshape(len(links), len(speeds))

    # Each code's odds with its best partner, but for the chance of their velocity.
    log_share = np.full(len(chance), np.inf)
    log_share[code] = model.log_clutter - model.log_density
    best_pair = LOG_PARTICLE_SHARE - log_share + (log_pair_chance - log_share).max(axis=1) - np.log(density)
    odds = best_pair[:, None] + (log_velocity_density - 2 * np.log(interval)[:, None])[:, None]
    top = np.where(odds >= least_odds, edges[:-1], 0.0).max(axis=2)
    reach = np.minimum(top, model.motion.top_speed) * interval[:, None]

    usual = Seeding(
        links, log_velocity_density, reach, code, log_pair_chance, np.log(later), 1.5 * median, _USUAL_LEVEL, least_odds
    )
    is_sparse = len(links) and np.median(interval) <= sparse_interval / 2
    return [usual, usual._replace(level=_HIGHEST_LEVEL)] if is_sparse else [usual]


def _links(cloud: PointCloud, cadence: Cadence, sparse_interval: float, telling_interval: float) -> Ints:
    """`Seeding.links`: the close neighbours of each burst, and any others within `sparse_interval` (s).

    In less than `telling_interval` (s) a usual particle moves by less than its error, so such pairs
    say nothing of its way, and all neighbours are linked.
    """
    links = []
    for frames in cadence.bursts(cloud.time):
        time = cloud.time[frames]
        if len(frames) < 3:
            continue
        close = _LIKE_THE_USUAL * float(np.quantile(np.diff(time), 0.5, method="lower"))
        close = close if close > _LIKE_THE_USUAL * telling_interval else np.inf
        for first, second in (
            (n, n + step) for n in range(len(frames)) for step in (1, 2) if n + step + 1 < len(frames)
        ):
            interval = time[second] - time[first]
            if interval <= sparse_interval or (second == first + 1 and interval <= close):
                is_pair = time[second + 1] - time[second] > 2 * interval
                last = frames[: second + 1 + (_THIRD_FRAMES_AFTER_PAIR if is_pair else _THIRD_FRAMES)][-1]
                links.append((frames[first], frames[second], last - frames[second]))
    return np.array(links, np.int64).reshape(-1, 3)


def _blurred(speeds: Floats, log_shares: Floats, variance: float) -> Floats:
    """The log density of velocities that are measured with this variance (px²/s²), from the true speeds' shares."""
    spread = variance + (speeds / 6) ** 2  # and the width of a bin
    measured = speeds[:, None]
    rings = np.log(i0e(measured * speeds / spread) / (2 * np.pi * spread)) - (measured - speeds) ** 2 / (2 * spread)
    return logsumexp(rings + log_shares, axis=1)
