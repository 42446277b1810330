"""A frame's offset from its stars (the paper's equations 7 to 9)."""

from typing import NamedTuple

import numpy as np

from tracker.data.arrays import NONE, Floats, Ints
from tracker.pointing.fixed_sources import SEEN_SHARE, fewest_sightings
from tracker.pointing.locking import posed
from tracker.pointing.matching import FEWEST_SOURCES, Matcher

_ROUNDS = 3  # of matching and averaging; chosen by judgement
_TURN_VARIANCES = 6.0  # noise alone gives about 0.5; chosen by judgement


class Offsets(NamedTuple):
    offsets: Floats  # (n_frames, 2) px; NaN where fewer than FEWEST_SOURCES gave one
    errors: Floats
    n_sources: Ints


def mean_where(values: Floats, axis: int) -> Floats:
    """The mean of what is not NaN; NaN, without a warning, where all is."""
    count = np.sum(~np.isnan(values), axis=axis)
    return np.where(count > 0, np.nansum(values, axis=axis) / np.maximum(count, 1), np.nan)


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


class FollowedStars(NamedTuple):
    result: Offsets  # of the frames against the stars' commanded places
    turns: Floats  # (n_frames,) rad; all the same unless the field turns
    places: Floats  # (n_frames, n_stars, 2) px, raw, where each star is expected
    matches: Ints  # (n_frames, n_stars) its detections, or NONE


def follow_stars(matcher: Matcher, commanded: Floats, poses: Floats, clip_sigma: float) -> FollowedStars:
    """Precise offsets, from `poses` that are good to a pixel (NaN if unknown).

    `commanded` is where the stars should be. The paper measures each star from its detection in the
    reference frame. Its mean place over all frames serves here, so that no star is lost or shifted by
    that one detection.
    """
    field, frames = matcher.detections.field, np.arange(len(commanded))[:, None]
    own_offset = np.zeros((commanded.shape[1], 2))  # of each star, from errors in scale and catalogue
    poses, fewest = poses.copy(), fewest_sightings(np.isfinite(poses[:, 0]).sum())
    for _ in range(_ROUNDS):
        expected = posed(matcher, commanded + own_offset, poses)
        matches, in_view = matcher.match(expected), field.contains(frames, expected[..., 0], expected[..., 1])
        matches[:, np.sum(matches != NONE, axis=0) < np.maximum(fewest, SEEN_SHARE * in_view.sum(axis=0))] = NONE
        detected, turning = matcher.positions(matches), poses * [0, 0, 1]
        unturned = posed(matcher, detected - poses[:, None, :2], -turning)
        own_offset = np.nan_to_num(mean_where(unturned - commanded, 0))
        turned = posed(matcher, commanded, turning)
        poses[:, 2] = _turns(poses[:, 2], commanded + own_offset - field.centre, unturned - field.centre)
        at_reference = posed(matcher, commanded + own_offset, poses * [0, 0, 1]) - turned
        result = clipped_mean(star_offsets(detected, turned, at_reference), clip_sigma)
        poses[:, :2] = result.offsets
    return FollowedStars(result, poses[:, 2], posed(matcher, commanded + own_offset, poses), matches)


def _turns(turns: Floats, stars: Floats, found: Floats) -> Floats:
    """`turns` (rad), corrected by the angle from `stars` to `found`; one for all frames unless they really differ."""
    held = np.isfinite(found[..., 0])
    stars, found = (np.where(held, xy[..., 0] + 1j * xy[..., 1], np.nan) for xy in (stars, found))
    stars, found = (np.nan_to_num(z - mean_where(z, 1)[:, None]) for z in (stars, found))
    lever = np.sum(np.abs(stars) ** 2, axis=1)  # px²
    known = (held.sum(axis=1) >= FEWEST_SOURCES) & np.isfinite(turns) & (lever > 0)
    if not known.any():
        return turns
    change = np.angle(np.sum(stars.conj() * found, axis=1))
    residuals = np.abs(found - stars * np.exp(1j * change)[:, None])[held & known[:, None]]
    turns = turns + change
    usual = np.angle(np.sum(lever[known] * np.exp(1j * turns[known])))
    apart = np.angle(np.exp(1j * (turns[known] - usual))) ** 2 * lever[known]  # px², as one star's variance would be
    return turns if apart.mean() > _TURN_VARIANCES * np.mean(residuals**2) + 1e-6 else np.full(len(turns), usual)
