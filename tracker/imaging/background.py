"""The masked background and noise maps of a frame, kept on a coarse grid so that they can be cached."""

import numpy as np
import sep

from tracker.arrays import Bools, Floats

GRID_STEP = 8  # px; both maps are smooth on the scale of the mesh, which is at least as wide
_LOWEST_NOISE_SHARE = 0.3  # of the median: sep's spline can undershoot, even below zero


def coarse_maps(image: Floats, blocked: Bools, box: int) -> Floats:
    """(2, rows, columns): background and noise at every GRID_STEP-th pixel. `image` must be finite."""
    # sep's median filter over the mesh would cut the ridges off jets, and their slopes would count as noise.
    # So a quick, unfiltered pass takes them out first; the second measures what is left, and the noise.
    thinned, thinned_mask = (np.ascontiguousarray(values[::2, ::2]) for values in (image, blocked))
    first = sep.Background(thinned, mask=thinned_mask, bw=box // 2, bh=box // 2, fw=1, fh=1).back()
    rows, columns = (np.minimum(np.arange(0, side + GRID_STEP, GRID_STEP), side - 1) for side in image.shape)
    rough = first[np.ix_(rows // 2, columns // 2)]
    second = sep.Background(np.ascontiguousarray(image - full_map(rough, image.shape)), mask=blocked, bw=box, bh=box)
    level, noise = rough + second.back()[np.ix_(rows, columns)], second.rms()[np.ix_(rows, columns)]
    free = noise[~blocked[np.ix_(rows, columns)] & (noise > 0)]
    floor = _LOWEST_NOISE_SHARE * np.median(free) if len(free) else 0.0
    return np.stack([level, np.maximum(noise, floor)]).astype(np.float32)


def full_map(coarse: Floats, shape: tuple[int, ...]) -> Floats:
    """A coarse map at every pixel, by bilinear interpolation."""
    steps = np.arange(GRID_STEP, dtype=np.float32) / GRID_STEP
    wide = (coarse[:, :-1, None] + np.diff(coarse, axis=1)[:, :, None] * steps).reshape(len(coarse), -1)[:, : shape[1]]
    full = np.diff(wide, axis=0)[:, None, :] * steps[:, None]
    full += wide[:-1, None, :]
    return full.reshape(-1, shape[1])[: shape[0]]
