"""How particles and clutter are spread in place, brightness and speed. All of it is counted, none assumed."""

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from tracker.data.arrays import Bools, Floats, Ints
from tracker.data.detections import Detections
from tracker.kernels.cloud import PointCloud
from tracker.kernels.index import build_index
from tracker.kernels.likelihood.model import MISS, SPEED_BINS_PER_E
from tracker.kernels.neighbours import count_within
from tracker.kernels.track_list import TrackList, track_of_entry

# Brightness counts by rank, so that its unit does not matter: bins end at these shares of all detections.
_BRIGHTNESS_EDGES = np.array([0.3, 0.55, 0.72, 0.83, 0.9, 0.94, 0.97, 0.99])
N_SYMBOLS = len(_BRIGHTNESS_EDGES) + 2
_DETECTIONS_PER_CELL = 60  # of the density map, over all frames
_CLUMP_RADIUS = 4.0  # in units of r_off
_MOST_CLASSES, _TRACKS_PER_CLASS = 10, 15
_GENERIC_DETECTION_RATES = np.array([0.35, 0.65, 0.95])
_N_SPEED_BINS = 48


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


def local_density(detections: Detections) -> Floats:
    """Detections per px² and frame around each detection: one smooth map, scaled to each frame's count."""
    n_cells = max(int(np.sqrt(len(detections) / _DETECTIONS_PER_CELL)), 1)
    cells, samples, area = [], [], 1.0
    for values in (detections.y, detections.x):
        low, high = np.quantile(values[:: len(values) // 20_000 + 1], [0.001, 0.999])
        width = max(high - low, 1.0) / n_cells
        cells.append(np.clip((values - low) / width, 0, n_cells - 1).astype(np.int32))
        samples.append(low + width * (np.arange(4 * n_cells) + 0.5) / 4)
        area *= width
    cell = cells[0] * n_cells + cells[1]
    counts = np.bincount(cell, minlength=n_cells**2).reshape(n_cells, n_cells).astype(float)
    per_frame = np.bincount(detections.frame, minlength=len(detections.frames))
    y, x = np.meshgrid(*samples, indexing="ij")
    free = detections.field.contains(int(per_frame.argmax()), x, y).reshape(n_cells, 4, n_cells, 4).mean(axis=(1, 3))
    smooth_counts, smooth_free = (gaussian_filter(values, 0.7, mode="nearest") for values in (counts, free))
    share_per_px = smooth_counts / (np.maximum(smooth_free, 0.05) * area * len(detections))
    return share_per_px.ravel()[cell] * np.maximum(per_frame, 1)[detections.frame]


def clump_density(cloud: PointCloud, unexplained: Bools, smooth: Floats, r_off: float) -> Floats:
    """`smooth`, raised where unexplained detections gather over time, as around a badly subtracted star.

    Such clumps hold many chance tracks, and no decoy shows it, since a decoy scatters them.
    """
    radii = (r_off, _CLUMP_RADIUS * r_off)
    x, y = cloud.x[unexplained], cloud.y[unexplained]
    index = build_index(x, y, np.arange(len(x)), np.array([0, len(x)]), radii[1])
    neighbours = count_within(index, cloud.x, cloud.y, radii) - unexplained[:, None]
    searched = np.pi * np.square(radii) * np.count_nonzero(np.diff(cloud.frame_start))  # px², over all frames
    density = smooth
    for count, area in zip(neighbours.T, searched, strict=True):
        expected = smooth * area
        density = np.maximum(density, (count > expected + 4 * np.sqrt(expected) + 3) * count / area)
    return density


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
    fainter = [np.array([_with_detection_rate(row, 0.6 * (1 - row[MISS])) for row in learnt[0]])] if learnt else []
    shares = np.array([0.1] * len(generic) + [1.0] * len(learnt) + [2.0] * len(fainter))
    return np.stack(generic + learnt + fainter, axis=2), shares / shares.sum()


def _with_detection_rate(chances: Floats, rate: float) -> Floats:
    return np.concatenate([[1 - rate], rate * chances[1:] / chances[1:].sum()])


def _smoothed(counts: Floats, overall: Floats) -> Floats:
    """Chances per exposure class. One with few counts borrows from the other, and none is ever zero."""
    pooled = counts.sum(axis=0) / counts.sum()
    chances = (counts + 10 * pooled) / (counts.sum(axis=1, keepdims=True) + 10)
    return 0.94 * chances + 0.06 * _with_detection_rate(overall, 0.7)


def log_velocity_density(cloud: PointCloud, tracks: TrackList, top_speed: float) -> Floats:
    """`Model.log_velocity_density`. It favours no direction, and keeps a share for speeds not yet seen."""
    first, last = tracks.detection[tracks.start[:-1]], tracks.detection[tracks.start[1:] - 1]
    distance = np.hypot(cloud.x[last] - cloud.x[first], cloud.y[last] - cloud.y[first])
    speed = distance / (cloud.time[cloud.frame[last]] - cloud.time[cloud.frame[first]])
    edges = top_speed * np.exp(1 - np.arange(_N_SPEED_BINS + 1) / SPEED_BINS_PER_E)
    counts = np.histogram(speed, edges[::-1])[0][::-1].astype(float)
    seen = gaussian_filter1d(counts, 1.0, mode="constant") / (-np.pi * np.diff(edges**2))
    unseen = 0.1 * len(speed) + 10
    return np.log((seen + unseen / (np.pi * top_speed**2)) / (len(speed) + unseen))
