"""For `--auto`: the detection parameters that suit the pixels."""

from dataclasses import replace
from typing import Any

import numpy as np

from tracker.detection.cleaning import Cleaner
from tracker.detection.filtering import MatchedFilter
from tracker.files.cache import CacheEntry
from tracker.readers.images.frame_file import FrameFile

# These values were chosen by judgement.
_MOST_FRAMES, _ENOUGH_SOURCES = 5, 60
_NARROWEST_FWHM = 1.5  # px; a narrower filter would favour hot pixels and cosmic rays
_FAINT_FWHM = 6.0  # px: with this filter, wide sources show that are too faint for the usual one
_SETTLED = 1.5  # a filter within this factor of the sources' width shows them whole
_BOX_PER_FWHM = 8  # a finer mesh would take sources for background


def suited_parameters(files: list[FrameFile], cleaner: Cleaner) -> dict[str, Any]:
    """By dotted name. `files` are the short exposures, whose sources trail least."""
    values: dict[str, Any] = {"detection.noise": "filtered", "detection.fit_limb": True}
    chosen = [files[n] for n in np.unique(np.linspace(0, len(files) - 1, _MOST_FRAMES + 2)[1:-1].round().astype(int))]
    entry = CacheEntry("psf", cleaner, [file.content for file in chosen], folder=cleaner.cache)
    fwhm = cleaner.matched.fwhm or float(entry.get(lambda: {"fwhm": np.array(_psf_fwhm(chosen, cleaner))})["fwhm"])
    if np.isfinite(fwhm):
        values["detection.psf_fwhm"] = round(max(fwhm, _NARROWEST_FWHM), 1)
        if _BOX_PER_FWHM * fwhm > cleaner.background_box:
            values["detection.background_box"] = _BOX_PER_FWHM * round(fwhm + 0.5)
    return values


def _psf_fwhm(files: list[FrameFile], cleaner: Cleaner) -> float:
    """px; NaN if too few sources are bright enough."""
    fwhm = _measured(files, cleaner)
    if fwhm is not None and fwhm < _SETTLED * 2:
        return fwhm
    for _ in range(3):  # too narrow a filter shows only parts of wide sources
        tried = fwhm or _FAINT_FWHM
        box = max(cleaner.background_box, round(_BOX_PER_FWHM * tried))
        wider = replace(cleaner, matched=MatchedFilter(tried), noise="filtered", fit_limb=True, background_box=box)
        fwhm = _measured(files, wider) or fwhm
        if fwhm is None or fwhm < 1.1 * tried:
            break
    return fwhm or np.nan


def _measured(files: list[FrameFile], cleaner: Cleaner) -> float | None:
    from tracker.detection.psf import source_widths, typical_width

    widths = np.zeros(0)
    for file in files:
        widths = np.append(widths, source_widths(cleaner.clean(file)))
        if len(widths) >= _ENOUGH_SOURCES:
            break
    return typical_width(widths)
