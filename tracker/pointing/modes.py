"""For `--auto`: which pointing mode the stars in a sequence call for."""

import numpy as np

from tracker.data.arrays import Floats
from tracker.data.detections import Detections
from tracker.data.sequence import Sequence
from tracker.params import Params
from tracker.pointing.catalogs import catalog_stamp
from tracker.pointing.correction import register
from tracker.pointing.registration import Registration, register_on_catalog, register_on_sky

# Chosen by judgement.
_STEADY_SCATTER = 0.15  # px: stars that stray no further from a smooth path show no jitter
_FOLLOWING_DRIFT = 30.0  # px: a steady drift this long is the telescope following its target
_MOST_UNRANKED = 300  # detections per frame among which a pattern is looked for, if they have no brightness


def moving_stars(detections: Detections, params: Params, sequence: Sequence) -> Registration | None:
    """The frames aligned on their pattern of stars; None if there is none, or it stands still."""
    if detections.brightness is None and len(detections) > _MOST_UNRANKED * len(detections.frames):
        return None
    on_sky = register(register_on_sky, detections, params, sequence, params.pointing)
    if on_sky is None or not (on_sky.turns.any() or _strays(on_sky, detections.frames.time, degree=0)):
        return None
    return on_sky


def mode_for_stars(detections: Detections, params: Params, sequence: Sequence) -> str | None:
    """None if no stars show the pointing."""
    pointing = params.pointing
    if detections.frames.wcs_cards is not None:
        if register(register_on_catalog, detections, params, sequence, pointing, catalog_stamp(pointing)):
            return "catalog"
        return "auto" if moving_stars(detections, params, sequence) else None
    if (on_sky := moving_stars(detections, params, sequence)) is None:
        return None
    is_smooth = not on_sky.turns.any() and not _strays(on_sky, detections.frames.time, degree=2)
    return "steady" if is_smooth and np.hypot(*np.ptp(on_sky.offsets, axis=0)) > _FOLLOWING_DRIFT else "sky"


def _strays(on_sky: Registration, time: Floats, degree: int) -> bool:
    """Whether the offsets depart from a polynomial in time by more than their errors."""
    solved = on_sky.n_sources > 0
    degree = min(degree, max(int(solved.sum()) - 3, 0))
    powers, offsets = np.vander((time[solved] - time[0]) / np.ptp(time), degree + 1), on_sky.offsets[solved]
    scatter = np.std(offsets - powers @ np.linalg.lstsq(powers, offsets)[0], axis=0).max()
    return bool(scatter > max(_STEADY_SCATTER, 3 * np.median(on_sky.errors[solved])))
