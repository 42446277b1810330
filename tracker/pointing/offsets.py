"""A frame's offset from its stars (the paper's equations 7 to 9)."""

from typing import NamedTuple

import numpy as np

from tracker.data.arrays import NONE, Floats, Ints
from tracker.pointing.fixed_sources import FEWEST_SIGHTINGS, SEEN_SHARE
from tracker.pointing.matching import FEWEST_SOURCES, Matcher

_ROUNDS = 3  # of matching and averaging; chosen by judgement


class Offsets(NamedTuple):
    offsets: Floats  # (n_frames, 2) px; NaN where fewer than FEWEST_SOURCES gave one
    errors: Floats
    n_sources: Ints


def mean_where(values: Floats, axis: int) -> Floats:
    """The mean of what is not NaN; NaN, without a warning, where all is."""
    count = np.sum(~np.isnan(values), axis=axis)
    return np.nansum(values, axis=axis) / np.where(count > 0, count, np.nan)


def star_offsets(detected: Floats, commanded: Floats, at_reference: Floats) -> Floats:
    """Equation 7 of the paper: δ_i = (p_det,i - p_det,ref) - (p_com,i - p_com,ref), a star's offset in frame i.

    `detected` is p_det,i and `commanded` is p_com,i, both (n_frames, n_stars, 2) px. `at_reference` is
    p_det,ref - p_com,ref, (n_stars, 2) px. NaN where a star has no detection.
    """
    return detected - commanded - at_reference


def mean_offset_length(deltas: Floats) -> Floats:
    """Equation 8 of the paper: the mean of |δ_i,j| over the M_i stars j that frame i shows.

    `deltas` is δ_i,j, (n_frames, n_stars, 2) px. The result is (n_frames,) px.
    """
    return mean_where(np.linalg.norm(deltas, axis=2), 1)


def clipped_mean(deltas: Floats, clip_sigma: float) -> Offsets:
    """Equation 9 of the paper: the offset of frame i is the mean of δ_i,j over the M̃_i stars j that are kept.

    `deltas` is δ_i,j, (n_frames, n_stars, 2) px. A star is kept if |δ_i,j| lies within `clip_sigma` σ_i of
    the mean length, where σ_i is the scatter of the lengths.
    """
    excess = np.linalg.norm(deltas, axis=2) - mean_offset_length(deltas)[:, None]
    kept = np.abs(excess) <= clip_sigma * np.sqrt(mean_where(excess**2, 1))[:, None] + 1e-9
    deltas, count = np.where(kept[..., None], deltas, np.nan), kept.sum(axis=1)
    mean = np.where(count[:, None] >= FEWEST_SOURCES, mean_where(deltas, 1), np.nan)
    errors = np.sqrt(mean_where((deltas - mean[:, None]) ** 2, 1) / np.maximum(count - 1, 1)[:, None])
    return Offsets(mean, errors, np.where(count >= FEWEST_SOURCES, count, 0))


def follow_stars(
    matcher: Matcher, commanded: Floats, rough: Floats, reference: int, clip_sigma: float
) -> tuple[Offsets, Ints]:
    """Offsets relative to the reference frame, and each star's detections (n_frames, n_stars).

    `commanded` is where the stars should be, `rough` each frame's offset to a pixel (NaN if unknown).
    The paper measures each star from its detection in the reference frame. Its mean place over all
    frames serves here, so that no star is lost or shifted by that one detection.
    """
    frames = np.arange(len(commanded))[:, None]
    own_offset = np.zeros((commanded.shape[1], 2))  # of each star, from errors in roll, scale and catalogue
    for _ in range(_ROUNDS):
        expected = commanded + rough[:, None] + own_offset
        matches = matcher.match(expected)
        in_view = matcher.detections.field.contains(frames, expected[..., 0], expected[..., 1])
        matches[:, np.sum(matches != NONE, axis=0) < np.maximum(FEWEST_SIGHTINGS, SEEN_SHARE * in_view.sum(axis=0))] = (
            NONE
        )
        detected = matcher.positions(matches)
        own_offset = np.nan_to_num(mean_where(detected - commanded - rough[:, None], 0))
        solved = np.flatnonzero(np.isfinite(rough[:, 0]))
        zero = rough[solved[np.abs(solved - reference).argmin()]] if len(solved) else np.zeros(2)
        result = clipped_mean(star_offsets(detected, commanded, own_offset + zero), clip_sigma)
        rough = result.offsets + zero
    solved = np.flatnonzero(result.n_sources)
    if len(solved):
        result = result._replace(offsets=result.offsets - result.offsets[solved[np.abs(solved - reference).argmin()]])
    return result, matches
