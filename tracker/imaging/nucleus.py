"""Finding the nucleus in an image, shadows included.

The coma is smooth, while the nucleus has a sharp outline: bright where it is lit, and dark against the
coma where it is not. So sharp edges are traced on a binned image, the sky is told from what they cut
off, and the lit limb is then drawn pixel by pixel.
"""

import numpy as np
from scipy import ndimage

from tracker.arrays import Bools, Floats, Ints

BIN = 4  # px
SMALLEST_NUCLEUS = 16  # bins across: larger than a saturated star
LIT_CONTRAST = 2.0  # least ratio of the lit limb to the coma beside it
_EDGE_REACH = 2  # bins by which edges are widened, to close their gaps
_NOTCH = 12  # bins; without geometry, narrower bays in the outline are taken for shadows
_GEOMETRY_ERROR = 40  # bins: how far a geometry product may be off


def find_nucleus(image: Floats, geometry: Bools | None = None) -> Bools:
    """The nucleus's pixels. `geometry` is the shape model's silhouette, which is kept and added to."""
    nothing = np.zeros(image.shape, bool) if geometry is None else geometry
    if min(image.shape) < 2 * SMALLEST_NUCLEUS * BIN:
        return nothing
    binned = _binned(image)
    noise = _bin_noise(image)
    smooth = ndimage.grey_opening(binned, 3)  # without stars and dust
    low, high = ndimage.minimum_filter(smooth, 3), ndimage.maximum_filter(smooth, 3)
    wide_step = ndimage.maximum_filter(smooth, 9) - ndimage.minimum_filter(smooth, 9)
    step, darkest = high - low, np.quantile(smooth[::4, ::4], 0.02)
    edges = (step > 0.6 * wide_step) & (step > 5 * noise + 0.2 * (low - darkest))
    modelled = np.zeros(binned.shape, bool) if geometry is None else _sampled(geometry, binned.shape)
    barrier = _large_parts(widen(edges, _EDGE_REACH) | modelled)
    limb = edges & barrier & (high > LIT_CONTRAST * np.abs(low)) & (step > 20 * noise)
    if limb.sum() < SMALLEST_NUCLEUS:
        return nothing
    lit_level = float(np.quantile((low + 0.3 * step)[limb], 0.6))

    body = ~_sky(smooth, barrier, lit_level, noise, None if geometry is None else modelled)
    core = ~widen(~body, _EDGE_REACH + 1)
    if geometry is None:
        padded = np.pad(core, _NOTCH)
        core |= ~widen(~widen(padded, _NOTCH), _NOTCH)[_NOTCH:-_NOTCH, _NOTCH:-_NOTCH]
    return nothing | _unbinned(core, image.shape) | (_unbinned(body, image.shape) & (image > lit_level))


def widen(mask: Bools, reach: int) -> Bools:
    """Dilation by a square. Shifted copies are many times faster than ndimage on a whole frame."""
    mask = mask.copy()
    for view in (mask, mask.T):
        done = 0
        while done < reach:
            shift = min(done + 1, reach - done)
            before = view.copy(order="K")
            view[shift:] |= before[:-shift]
            view[:-shift] |= before[shift:]
            done += shift
    return mask


def _binned(image: Floats) -> Floats:
    rows, columns = image.shape[0] // BIN, image.shape[1] // BIN
    bands = image[: rows * BIN, : columns * BIN].reshape(rows, BIN, -1).sum(axis=1)
    binned = sum(bands[:, start::BIN] for start in range(BIN)) / np.float32(BIN**2)
    empty = ~np.isfinite(binned)
    if empty.any() and not empty.all():  # the rim of missing data is no limb
        binned = binned[
            tuple(ndimage.distance_transform_edt(empty, return_distances=False, return_indices=True))
        ]
    return np.nan_to_num(binned)


def _bin_noise(image: Floats) -> float:
    """The noise of a bin in the quietest part of the image that has any."""
    differences = np.abs(
        image[::16, 2::4][:, : image.shape[1] // 4 - 1] - image[::16, :-2:4][:, : image.shape[1] // 4 - 1]
    )
    differences = differences[np.isfinite(differences) & (differences > 0)]
    return float(np.quantile(differences, 0.3) / (0.385 * np.sqrt(2) * BIN)) if len(differences) else np.inf


def _sampled(mask: Bools, shape: tuple[int, ...]) -> Bools:
    return mask[BIN // 2 :: BIN, BIN // 2 :: BIN][: shape[0], : shape[1]]


def _unbinned(mask: Bools, shape: tuple[int, ...]) -> Bools:
    return np.pad(mask, (0, 1), "edge").repeat(BIN, axis=1)[:, : shape[1]].repeat(BIN, axis=0)[: shape[0]]


def _large_parts(mask: Bools) -> Bools:
    labels, _ = ndimage.label(mask)
    extents = [max(side.stop - side.start for side in box) for box in ndimage.find_objects(labels)]
    return np.array([0, *extents])[labels] >= SMALLEST_NUCLEUS + 2 * _EDGE_REACH


def _sky(smooth: Floats, barrier: Bools, lit_level: float, noise: float, modelled: Bools | None) -> Bools:
    """Of the regions that the barrier leaves, those that reach the frame's edge and are neither lit nor in shadow."""
    labels, count = ndimage.label(~barrier)
    is_sky = np.zeros(count + 1, bool)
    is_sky[np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])] = True
    is_sky &= _region_means(smooth, labels, count, ~barrier) < lit_level
    is_sky[0] = False
    large = is_sky & (np.bincount(labels.ravel()) > 0.01 * labels.size)
    if is_sky.sum() > 1 and large.any():
        rim = _region_means(smooth, labels, count, widen(barrier, 2) & ~barrier)
        coma = rim[large].max()
        shadow = rim < coma - max(0.5 * abs(coma), 3 * noise)
        if modelled is not None:
            shadow &= _region_means(widen(modelled, _GEOMETRY_ERROR), labels, count, ~barrier) > 0.95
        is_sky &= ~shadow
    return is_sky[labels]


def _region_means(values: np.ndarray, labels: Ints, count: int, chosen: Bools) -> Floats:
    sums = np.bincount(labels[chosen], values[chosen], count + 1)
    return sums / np.maximum(np.bincount(labels[chosen], minlength=count + 1), 1)
