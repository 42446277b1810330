"""The masked background and noise maps of a frame, kept on a coarse grid so that they can be cached."""

import numpy as np
import sep

from tracker.data.arrays import Bools, Floats

# Chosen by judgement.
GRID_STEP = 8  # px; both maps are smooth on the scale of the mesh, which is at least as wide
_LOWEST_NOISE_SHARE = 0.3  # of the median: sep's spline can undershoot, even below zero


def coarse_maps(image: Floats, blocked: Bools, box: int) -> Floats:
    """(2, rows, columns): background and noise at every GRID_STEP-th pixel. `image` must be finite."""

    # sep's median filter over the mesh would cut the ridges off jets, and their slopes would count as noise.
    # So an unfiltered pass takes them out first; the second measures what is left, and the noise. Each sees
    # another quarter of the pixels, which is plenty for a mesh.
    def quarter(values: np.ndarray, start: int) -> np.ndarray:
        return np.ascontiguousarray(values[start::2, start::2][: len(image) // 2, : image.shape[1] // 2])

    mesh = {"bw": box // 2, "bh": box // 2}
    rough = sep.Background(quarter(image, 0), mask=quarter(blocked, 0), fw=1, fh=1, **mesh).back()
    rest = sep.Background(quarter(image, 1) - rough, mask=quarter(blocked, 1), **mesh)
    grid = np.ix_(*(np.minimum(np.arange(0, side + GRID_STEP, GRID_STEP), side - 2) // 2 for side in image.shape))
    level, noise = rough[grid] + rest.back()[grid], rest.rms()[grid]
    free = noise[~quarter(blocked, 0)[grid] & (noise > 0)]
    floor = _LOWEST_NOISE_SHARE * np.median(free) if len(free) else 0.0
    return np.stack([level, np.maximum(noise, floor)]).astype(np.float32)


def full_map(coarse: Floats, shape: tuple[int, ...]) -> Floats:
    """A coarse map at every pixel, by bilinear interpolation."""
    steps = np.arange(GRID_STEP, dtype=np.float32) / GRID_STEP
    wide = (coarse[:, :-1, None] + np.diff(coarse, axis=1)[:, :, None] * steps).reshape(len(coarse), -1)[:, : shape[1]]
    full = np.diff(wide, axis=0)[:, None, :] * steps[:, None]
    full += wide[:-1, None, :]
    return full.reshape(-1, shape[1])[: shape[0]]
