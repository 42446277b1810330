"""The patches of a filtered image that pass a threshold, split where they hold several sources."""

from typing import Any

import numpy as np
import sep
from scipy import ndimage

from tracker.data.arrays import Floats, Ints
from tracker.detection.stamps import stamps

# As sep names them: the centroid, the bounds, the variances, the long semi-axis and the peak with its pixel.
_NAMES = ("x", "y", "xmin", "xmax", "ymin", "ymax", "x2", "y2", "a", "cpeak", "xcpeak", "ycpeak")
FIELDS = np.dtype([(name, float) for name in _NAMES])
_PIXEL_STACKS = (300_000, 3_000_000, 30_000_000)  # the larger ones slow every call
_FLATTEST = 0.00694  # px⁴: below this determinant of its variances, sep widens a patch by a pixel's own variance
_MOST_PATCHY = 0.25  # of the pixels; where more pass, they form one web, and there is nothing to save


class ExtractionError(Exception):
    """The frame has structure that is no field of point sources."""


def segment(filtered: Floats, threshold: float, min_area: int, contrast: float) -> tuple[np.ndarray, Floats]:
    """The `FIELDS` of each source, and the value that `min_area` of its pixels reach."""
    if min_area == 1:
        found = _patches(filtered, threshold, contrast)
        return found, found["cpeak"]
    found, labels = _deblended(filtered, threshold, min_area, contrast, with_map=True)
    rows, columns = np.nonzero(labels)
    owner, values = labels[rows, columns] - 1, filtered[rows, columns]
    area = np.bincount(owner, minlength=len(found))
    brightest_first, large = values[np.lexsort([-values, owner])], area >= min_area
    reached = np.zeros(len(found))
    reached[large] = brightest_first[(np.cumsum(area) - area)[large] + min_area - 1]
    return _fields(found), reached


def _patches(filtered: Floats, threshold: float, contrast: float) -> np.ndarray:
    """What sep gives, in a third of its time: it only sees the few patches with several peaks, which it may split."""
    passes = filtered > np.float32(threshold)
    places = np.flatnonzero(passes)
    if len(places) > _MOST_PATCHY * passes.size:
        return _fields(_deblended(filtered, threshold, 1, contrast))
    owner = ndimage.label(passes, np.ones((3, 3)))[0].ravel()[places] - 1
    (rows, columns), values = np.divmod(places, filtered.shape[1]), filtered.ravel()[places]
    around = stamps(filtered, np.column_stack([columns, rows]), 1, -np.inf).reshape(-1, 9)
    is_peak = values >= np.maximum.reduce(around.T.copy())
    is_blend = (np.bincount(owner, is_peak) > 1)[owner]
    blends = np.zeros(filtered.shape, filtered.dtype)
    blends[rows[is_blend], columns[is_blend]] = values[is_blend]
    single = np.flatnonzero(~is_blend)
    single = single[np.argsort(2 * owner[single] + ~is_peak[single], kind="stable")]
    starts = np.flatnonzero(is_peak[single])
    return np.concatenate(
        [
            _moments(columns[single], rows[single], values[single].astype(float), starts),
            _fields(_deblended(blends, threshold, 1, contrast)),
        ]
    )


def _moments(x: Ints, y: Ints, values: Floats, starts: Ints) -> np.ndarray:
    """The `FIELDS` of patches whose pixels follow each other, each beginning with its peak at one of `starts`."""
    found, total = np.empty(len(starts), FIELDS), np.add.reduceat(values, starts)

    def mean(each: np.ndarray) -> Floats:
        return np.add.reduceat(values * each, starts) / total

    for axis, places in (("x", x), ("y", y)):
        found[axis] = mean(places)
        found[f"{axis}min"] = np.minimum.reduceat(places, starts)
        found[f"{axis}max"] = np.maximum.reduceat(places, starts)
    x2, y2, xy = mean(x * x) - found["x"] ** 2, mean(y * y) - found["y"] ** 2, mean(x * y) - found["x"] * found["y"]
    own = (x2 * y2 - xy**2 < _FLATTEST) / 12
    found["x2"], found["y2"] = x2 + own, y2 + own
    found["a"] = np.sqrt((x2 + y2) / 2 + own + np.hypot((x2 - y2) / 2, xy))
    found["cpeak"], found["xcpeak"], found["ycpeak"] = values[starts], x[starts], y[starts]
    return found


def _fields(objects: np.ndarray) -> np.ndarray:
    return objects[list(_NAMES)].astype(FIELDS)


def _deblended(filtered: Floats, threshold: float, min_area: int, contrast: float, with_map: bool = False) -> Any:
    problem = ""
    sep.set_sub_object_limit(4096)
    for stack in _PIXEL_STACKS:
        sep.set_extract_pixstack(stack)
        try:
            # sep's own cleaning would drop faint neighbours, at a cost that grows steeply with their number.
            return sep.extract(
                filtered,
                threshold,
                minarea=min_area,
                filter_kernel=None,
                deblend_nthresh=16,
                deblend_cont=contrast,
                clean=False,
                segmentation_map=with_map,
            )
        except Exception as error:  # sep raises nothing more specific
            problem = str(error).partition(":")[0]
            contrast = 1.0 if "deblending" in problem else contrast
    raise ExtractionError(problem)
