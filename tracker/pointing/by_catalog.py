"""Pointing from catalogue stars, which the commanded pointing says where to expect."""

from typing import Any

import numpy as np

from tracker.data.arrays import Floats
from tracker.data.frames import Frames
from tracker.params import PointingParams
from tracker.pointing.catalogs import stars_in_cone, unit_vectors
from tracker.pointing.matching import Matcher, clear_peak

# These values, and the factors in the code below, were chosen by judgement.
DOUBLE_SEPARATION = 3.0  # px; closer stars make one detection
JITTER_REACH = 20.0  # px by which a frame may differ from its neighbours
_MOST_STARS = 1_000
_POOLED_RADIUS = 6.0  # px: over all frames, votes are spread by the jitter


def commanded_positions(frames: Frames, box: tuple[float, ...], params: PointingParams) -> Floats:
    """(n_frames, n_stars, 2) px, brightest first; NaN in a frame without pointing."""
    reach = params.search_radius
    corners = np.array([[x, y] for x in (box[0] - reach, box[1] + reach) for y in (box[2] - reach, box[3] + reach)])
    outline = np.concatenate([unit_vectors(*_to_sky(wcs, corners).T) for wcs in frames.wcs if wcs])
    centre = outline.mean(axis=0) / np.linalg.norm(outline.mean(axis=0))
    ra, dec = np.degrees([np.arctan2(centre[1], centre[0]) % (2 * np.pi), np.arcsin(centre[2])])
    stars = stars_in_cone(float(ra), float(dec), float(np.degrees(np.arccos((outline @ centre).min()))), params)
    positions = np.stack([_to_pixels(wcs, stars[:, :2]) for wcs in frames.wcs])
    near = (positions >= corners[0]).all(axis=2) & (positions <= corners[-1]).all(axis=2)
    chosen = np.flatnonzero(near.any(axis=0))[:_MOST_STARS]
    return merge_doubles(positions[:, chosen], stars[chosen, 2])


def merge_doubles(positions: Floats, magnitudes: Floats) -> Floats:
    """Each star that lies close to a brighter one joins it, at their centre of light."""
    place = positions[np.isfinite(positions[..., 0]).sum(axis=1).argmax()]
    close = np.hypot(*(place[:, None] - place[None]).T) < DOUBLE_SEPARATION
    np.fill_diagonal(close, True)
    leader = close.argmax(axis=1) if len(place) else np.zeros(0, int)
    light = np.where(np.isnan(magnitudes), 1e-12, 10 ** (-0.4 * magnitudes))
    shares = (leader == np.unique(leader)[:, None]) * light
    merged = (shares / shares.sum(axis=1, keepdims=True)) @ np.nan_to_num(positions)
    return np.where(np.isnan(positions[:, np.unique(leader)]), np.nan, merged)


def rough_offsets(matcher: Matcher, commanded: Floats, reach: float) -> Floats:
    """Each frame's offset from its label's pointing, to about a pixel; NaN where the stars do not show it."""
    rough = np.full((len(commanded), 2), np.nan)
    usable = np.flatnonzero(matcher.detections.usable)
    votes = [matcher.votes(int(frame), commanded[frame], reach) for frame in usable]
    for frame, (offsets, weights) in zip(usable, votes, strict=True):
        if (peak := clear_peak(offsets, weights, matcher.radius)) is not None:
            rough[frame] = peak
    solved = np.flatnonzero(np.isfinite(rough[:, 0]))
    if len(solved) >= max(3, len(usable) / 5):
        # A chance peak lies far from the frames around it.
        guide = np.array(
            [np.median(rough[solved[np.argsort(np.abs(solved - frame))[:5]]], axis=0) for frame in range(len(rough))]
        )
    else:  # too few stars for any one frame, but they follow their predicted motion through all
        offsets, weights = map(np.concatenate, zip(*votes, strict=True))
        peak = clear_peak(offsets, weights**2, _POOLED_RADIUS, lead=1.2)
        guide = np.full_like(rough, np.nan if peak is None else peak)
    for frame in usable[~(np.hypot(*(rough - guide)[usable].T) <= JITTER_REACH)]:
        peak = matcher.common_offset(int(frame), commanded[frame] + guide[frame], JITTER_REACH)
        rough[frame] = np.nan if peak is None else guide[frame] + peak
    return rough


def sky_maps(frames: Frames, box: tuple[float, ...], reference: int) -> Floats:
    """(n_frames, 3, 3) projective maps from one frame's pixels to each frame's, for what is fixed on the sky.

    Between gnomonic projections such a map is exact.
    """
    anchor = min((frame for frame, wcs in enumerate(frames.wcs) if wcs), key=lambda frame: abs(frame - reference))
    corners = np.array([[x, y] for x in box[:2] for y in box[2:]])
    sky, maps = _to_sky(frames.wcs[anchor], corners), np.tile(np.eye(3), (len(frames), 1, 1))
    source = np.column_stack([corners, np.ones(4)])
    for frame, wcs in enumerate(frames.wcs):
        target = _to_pixels(wcs, sky)
        if np.isfinite(target).all():
            zeros = np.zeros((4, 3))
            system = np.block([[source, zeros, -corners * target[:, :1]], [zeros, source, -corners * target[:, 1:]]])
            maps[frame] = np.append(np.linalg.solve(system, target.T.ravel()), 1.0).reshape(3, 3)
    return maps


def _to_sky(wcs: Any, xy: Floats) -> Floats:
    return wcs.all_pix2world(xy, 0, ra_dec_order=True)


def _to_pixels(wcs: Any, sky: Floats) -> Floats:
    if wcs is None or not len(sky):
        return np.full((len(sky), 2), np.nan)
    return wcs.all_world2pix(sky[:, [wcs.wcs.lng, wcs.wcs.lat]], 0, quiet=True)
