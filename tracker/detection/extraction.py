"""Point sources of a cleaned frame (the paper's section 2.2)."""

from dataclasses import dataclass

import numpy as np
import sep

from tracker.data.arrays import Floats
from tracker.detection.cleaning import CleanedFrame
from tracker.detection.photometry import stamps
from tracker.files.cache import Arrays

SOURCE_COLUMNS = ("x", "y", "snr", "flux", "x_err", "y_err")
# A filter matched to a point source about 2 px wide. Thresholds and S/N count in the filtered noise.
KERNEL = np.array([[1, 2, 1], [2, 4, 2], [1, 2, 1]], np.float32)
_FILTERED_NOISE = float(np.sqrt(np.sum(KERNEL**2)) / KERNEL.sum())
_NARROWEST_WINDOW, _WIDEST_WINDOW = 1.0, 8.0  # px, σ
_CENTROID_ROUNDS = 6
_SYSTEMATIC_ERROR = 0.03  # px, from sampling
_RING_RADIUS = 4.0  # in units of a source's width
_RING = np.exp(2j * np.pi * np.arange(16) / 16)
_PIXEL_STACKS = (300_000, 3_000_000, 30_000_000)  # the larger ones slow every call


class ExtractionError(Exception):
    """The frame has structure that is no field of point sources."""


@dataclass(frozen=True)
class ExtractionParams:
    """The parameters that extraction is given, and so part of its cache key."""

    min_area: int  # px²
    deblend_contrast: float


def extract_sources(frame: CleanedFrame, threshold: float, params: ExtractionParams) -> Arrays:
    """`SOURCE_COLUMNS`, sorted by y and x."""
    scaled = frame.cleaned / np.maximum(frame.noise, np.finfo(np.float32).tiny)
    found = _segment(scaled, threshold, params)
    # sep can return a centroid far outside its object, with no flag.
    x, y = (
        np.clip(np.nan_to_num(found["x"]), found["xmin"], found["xmax"]),
        np.clip(np.nan_to_num(found["y"]), found["ymin"], found["ymax"]),
    )
    # A window as wide as a trail is long finds its middle, where a narrow one would settle on a bump of noise.
    width = np.clip(np.nan_to_num(found["a"]), _NARROWEST_WINDOW, _WIDEST_WINDOW)
    centred_x, centred_y = _windowed_centroids(scaled, np.column_stack([x, y]), width).T
    settled = np.hypot(centred_x - x, centred_y - y) <= 1.5 * width
    x, y = np.where(settled, centred_x, x), np.where(settled, centred_y, y)

    snr = found["cpeak"] / _FILTERED_NOISE
    rows, columns = (
        np.clip(np.round(v).astype(int), 0, side - 1) for v, side in zip((y, x), scaled.shape, strict=True)
    )
    # A source cut by the frame's edge has its centroid pulled inward, which would pass for motion.
    to_edge = np.minimum.reduce([x, y, scaled.shape[1] - 1 - x, scaled.shape[0] - 1 - y]) + 0.5
    keep = np.flatnonzero(
        (to_edge >= 2 * width - 1)
        & ~frame.blocked[rows, columns]
        & _stands_out(frame, scaled, x, y, width, snr, threshold)
    )
    keep = keep[np.lexsort([x[keep], y[keep]])]
    x, y, snr, width, found = x[keep], y[keep], snr[keep], width[keep], found[keep]
    flux = sep.sum_circle(frame.cleaned, x, y, 1.5 + 1.5 * width, subpix=1)[0]
    x_err, y_err = (
        np.hypot(_SYSTEMATIC_ERROR, np.sqrt(2 * np.clip(np.nan_to_num(found[moment]), 1.0, _WIDEST_WINDOW**2)) / snr)
        for moment in ("x2", "y2")
    )
    return {
        name: np.asarray(v, np.float64) for name, v in zip(SOURCE_COLUMNS, (x, y, snr, flux, x_err, y_err), strict=True)
    }


def _windowed_centroids(scaled: Floats, xy: Floats, width: Floats) -> Floats:
    """As `sep.winpos`, in a tenth of its time: a Gaussian window is the product of one per axis."""
    centred, reach = xy.copy(), 2 * np.ceil(1.75 * width).astype(int)
    for each in np.unique(reach):
        chosen = np.flatnonzero(reach == each)
        pixels, sigma = stamps(scaled, xy[chosen], each, 0), width[chosen, None, None]
        places = np.round(xy[chosen])[:, :, None] + np.arange(-each, each + 1)
        for _ in range(_CENTROID_ROUNDS):
            offsets = places - centred[chosen][:, :, None]
            window = np.exp(-0.5 * (offsets / sigma) ** 2).astype(np.float32)
            sums = [(window[:, 1, None, :] @ pixels)[:, 0], (pixels @ window[:, 0, :, None])[:, :, 0]]
            profiles = window * np.stack(sums, axis=1)
            total = profiles.sum(axis=2)
            # The window holds the centroid back by about half of its offset, so each step goes further.
            centred[chosen] += 1.5 * np.sum(profiles * offsets, axis=2) / np.where(total > 0, total, np.inf)
    return centred


def _segment(scaled: Floats, threshold: float, params: ExtractionParams) -> np.ndarray:
    contrast, problem = params.deblend_contrast, ""
    sep.set_sub_object_limit(4096)
    for stack in _PIXEL_STACKS:
        sep.set_extract_pixstack(stack)
        try:
            # sep's own cleaning would drop faint neighbours, at a cost that grows steeply with their number.
            return sep.extract(
                scaled,
                threshold * _FILTERED_NOISE,
                minarea=params.min_area,
                filter_kernel=KERNEL,
                filter_type="conv",
                deblend_nthresh=16,
                deblend_cont=contrast,
                clean=False,
            )
        except Exception as error:  # sep raises nothing more specific
            problem = str(error).partition(":")[0]
            contrast = 1.0 if "deblending" in problem else contrast
    raise ExtractionError(problem)


def _stands_out(
    frame: CleanedFrame, scaled: Floats, x: Floats, y: Floats, width: Floats, snr: Floats, threshold: float
) -> np.ndarray:
    """False for bumps of noise on a glow that the mesh missed, as along the limb or around a bright star."""
    ring = (x + 1j * y)[:, None] + _RING_RADIUS * width[:, None] * _RING
    rows, columns = (
        np.clip(np.round(v).astype(int), 0, side - 1)
        for v, side in zip((ring.imag, ring.real), scaled.shape, strict=True)
    )
    n_free = np.maximum(np.sum(~frame.blocked[rows, columns], axis=1), 1)
    ordered = np.sort(np.where(frame.blocked[rows, columns], np.inf, scaled[rows, columns]), axis=1)
    glow = ordered[np.arange(len(x)), n_free // 2]
    significant = glow > 2.5 * 1.25 / np.sqrt(n_free)  # 1.25 is the noise of a median against a mean's
    return ~significant | (snr - glow / _FILTERED_NOISE >= threshold)
