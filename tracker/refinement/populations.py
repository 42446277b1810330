"""How particles and clutter are spread in place, brightness and speed. All of it is counted, none assumed."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tracker.data.arrays import Bools, Floats, Ints
from tracker.data.detections import Detections
from tracker.kernels.cloud import PointCloud
from tracker.kernels.likelihood.model import MISS, SPEED_BINS_PER_E
from tracker.kernels.measure import Measures
from tracker.kernels.track_list import TrackList, track_of_entry

# Brightness counts by rank, so that its unit does not matter: bins end at these shares of all detections.
_BRIGHTNESS_EDGES = np.array([0.3, 0.55, 0.72, 0.83, 0.9, 0.94, 0.97, 0.99])
N_SYMBOLS = len(_BRIGHTNESS_EDGES) + 2
_MOST_CLASSES, _TRACKS_PER_CLASS = 10, 15
_GENERIC_DETECTION_RATES = np.array([0.35, 0.65, 0.95])
# The faintest particles are under-represented among the tracks, so two classes lie below the faintest learnt one.
# Their numbers (see `_fainter`) follow the true particles of two simulators that have 6 to 12 detections in 20 frames.
_FAINTER_CLASSES, _FAINTER_SHARE = ((2.2, 0.25), (4.5, 0.5)), 0.25
_ENDED_RUN = -15.0  # log chance of the misses beyond a track's ends, below which the particle counts as gone
_N_DIRECTIONS = 120
_N_SPEED_BINS, _UNSEEN_BINS = 48, 20  # below the latter, unseen speeds are even in velocity


def brightness_symbols(detections: Detections) -> Ints:
    """Each detection's brightness bin among those of its exposure class; all the same without brightness."""
    symbol, values = np.ones(len(detections), np.uint8), detections.brightness
    long = detections.frames.long_exposure[detections.frame]
    if values is None:
        return symbol
    for chosen in (long, ~long):
        known = chosen & np.isfinite(values)
        if known.any():
            among = values[known]
            edges = np.quantile(among[:: len(among) // 20_000 + 1], _BRIGHTNESS_EDGES)
            symbol[known] = 1 + sum((among > edge).view(np.uint8) for edge in edges)
    return symbol


def clutter_shares(symbol: Ints, exposure_class: Ints, left_over: Bools) -> Floats:
    """(2, N_SYMBOLS): the share of an exposure class's detections that are clutter with each symbol."""
    key = exposure_class * N_SYMBOLS + symbol
    everything = np.bincount(key, minlength=2 * N_SYMBOLS).reshape(2, -1)
    clutter = np.bincount(key[left_over], minlength=2 * N_SYMBOLS).reshape(2, -1)
    # Other particles get in a track's way too, if less than clutter does.
    return (0.9 * clutter + 0.1 * everything + 1) / (everything.sum(axis=1, keepdims=True) + 1)


def real_shares(symbol: Ints, unexplained: Bools) -> Floats:
    """`Model.real_share`, from the detections of the principal part, where most particles have a track."""
    return np.bincount(symbol[~unexplained], minlength=N_SYMBOLS) / (np.bincount(symbol, minlength=N_SYMBOLS) + 1)


def particle_classes(
    cloud: PointCloud, tracks: TrackList, symbol: Ints, exposure_class: Ints, tracked: Bools
) -> tuple[Floats, Floats]:
    """`Model.appearance` and `Model.class_share`: the tracks, sorted by brightness and split into classes.

    Generic classes, with the brightness of all detections, stand in for the particles not yet found.
    """
    n_tracks, track = len(tracks.start) - 1, track_of_entry(tracks)
    counts = np.zeros((n_tracks, 2, N_SYMBOLS))
    np.add.at(counts, (track, exposure_class[cloud.frame[tracks.detection]], symbol[tracks.detection]), 1)
    first, last = (cloud.frame[tracks.detection[entries]] for entries in (tracks.start[:-1], tracks.start[1:] - 1))
    for exposure in range(2):
        elapsed = np.concatenate([[0], np.cumsum(tracked & (exposure_class == exposure))])
        counts[:, exposure, MISS] = elapsed[last + 1] - elapsed[first] - counts[:, exposure].sum(axis=1)

    overall = np.bincount(symbol, minlength=N_SYMBOLS) / len(symbol) + 1e-4 * (np.arange(N_SYMBOLS) != MISS)
    generic = [np.tile(_with_detection_rate(overall, rate), (2, 1)) for rate in _GENERIC_DETECTION_RATES]
    n_classes = min(n_tracks // _TRACKS_PER_CLASS, _MOST_CLASSES)
    order = np.argsort(counts.sum(axis=1) @ np.arange(N_SYMBOLS) / counts.sum(axis=(1, 2)), kind="stable")
    learnt = (
        [_smoothed(counts[part].sum(axis=0), overall) for part in np.array_split(order, n_classes)] if n_classes else []
    )
    fainter = [_fainter(learnt[0], overall, *change) for change in _FAINTER_CLASSES] if learnt else []
    shares = np.array([0.1] * len(generic) + [1.0] * len(learnt) + [_FAINTER_SHARE * len(learnt)] * len(fainter))
    return np.stack(generic + learnt + fainter, axis=2), shares / shares.sum()


def _fainter(chances: Floats, overall: Floats, miss_odds: float, likeness: float) -> Floats:
    """A class with `miss_odds` times the odds of a miss, whose brightness is by `likeness` that of all detections."""
    rates = (1 - chances[:, MISS]) / (1 + (miss_odds - 1) * chances[:, MISS])
    mixed = chances ** (1 - likeness) * overall**likeness
    return np.array([_with_detection_rate(row, rate) for row, rate in zip(mixed, rates, strict=True)])


def _with_detection_rate(chances: Floats, rate: float) -> Floats:
    return np.concatenate([[1 - rate], rate * chances[1:] / chances[1:].sum()])


def _smoothed(counts: Floats, overall: Floats) -> Floats:
    """Chances per exposure class. One with few counts borrows from the other, and none is ever zero."""
    pooled = counts.sum(axis=0) / counts.sum()
    chances = (counts + 10 * pooled) / (counts.sum(axis=1, keepdims=True) + 10)
    return 0.94 * chances + 0.06 * _with_detection_rate(overall, 0.7)


def speed_edges(top_speed: float) -> Floats:
    """The falling edges (px/s) of the bins of `speed_bin`."""
    return top_speed * np.exp(1 - np.arange(_N_SPEED_BINS + 1) / SPEED_BINS_PER_E)


def log_velocity_density(cloud: PointCloud, tracks: TrackList, top_speed: float) -> Floats:
    """`Model.log_velocity_density`. It favours no direction, and keeps a share for speeds not yet seen.

    That share is even in the logarithm of the speed, so a generous `top_speed` takes nothing from the others.
    """
    first, last = tracks.detection[tracks.start[:-1]], tracks.detection[tracks.start[1:] - 1]
    distance = np.hypot(cloud.x[last] - cloud.x[first], cloud.y[last] - cloud.y[first])
    edges, speed = speed_edges(top_speed), distance / (cloud.time[cloud.frame[last]] - cloud.time[cloud.frame[first]])
    counts = np.histogram(np.clip(speed, edges[-1], edges[0]), edges[::-1])[0][::-1].astype(float)
    unseen = (0.1 * len(speed) + 10) / _UNSEEN_BINS
    areas = -np.pi * np.diff(edges**2)
    flattened = np.maximum(areas, areas[_UNSEEN_BINS])
    return np.log(
        (gaussian_filter1d(counts, 1.0, mode="constant") / areas + unseen / flattened) / (1.1 * len(speed) + 10)
    )


def log_end_chance(cloud: PointCloud, tracks: TrackList, measures: Measures) -> float:
    """`Model.log_end_chance`, from the tracks that are missed far more often beyond their ends than between them."""
    first, last = (cloud.frame[tracks.detection[entries]] for entries in (tracks.start[:-1], tracks.start[1:] - 1))
    n_possible, span = measures.n_detections / (1 - measures.miss_rate / 100), last - first + 1
    log_chance_of_run = (n_possible - span) * np.log1p(-measures.n_detections / (span + 2))
    return float(np.log((np.sum(log_chance_of_run < _ENDED_RUN) + 0.1) / (2 * span.sum() + 1000)))


def log_flocking(cloud: PointCloud, tracks: TrackList) -> float:
    """`Model.log_flocking`."""
    first, last = tracks.detection[tracks.start[:-1]], tracks.detection[tracks.start[1:] - 1]
    direction = np.arctan2(cloud.y[last] - cloud.y[first], cloud.x[last] - cloud.x[first])
    counts = np.histogram(direction, _N_DIRECTIONS, (-np.pi, np.pi))[0]
    alike, pairs = np.sum(counts * (counts - 1)), len(direction) * (len(direction) - 1)
    return float(np.log(max((_N_DIRECTIONS * alike + 100) / (pairs + 100), 1.0)))
