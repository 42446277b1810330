"""Registering the frames on each other: the costly part of the pointing, which no threshold changes."""

from dataclasses import dataclass, replace

import numpy as np

from tracker.data.arrays import Floats, Ints
from tracker.data.cadence import find_cadence
from tracker.data.detections import Detections
from tracker.errors import InputError
from tracker.params import PointingParams
from tracker.pointing.by_catalog import commanded_positions, rough_offsets, sky_maps
from tracker.pointing.by_dust import DustScales, shared_jitter
from tracker.pointing.by_sky import pattern_offsets
from tracker.pointing.catalogs import catalog_stamp
from tracker.pointing.fixed_sources import find_static, shifts_as_maps, without
from tracker.pointing.matching import Matcher
from tracker.pointing.offsets import Offsets, follow_stars, mean_where
from tracker.pointing.solution import Mode

SOLVED_SHARE = 0.7  # of the principal frames, or the stars do not count as matched; chosen by judgement


@dataclass(frozen=True, eq=False)
class Registration:
    """Each frame's offset, and where that puts the stars. It refers to no particular detection."""

    mode: Mode
    offsets: Floats  # (n_frames, 2) px; interpolated in time where no source gave one
    errors: Floats  # (n_frames, 2) px
    n_sources: Ints  # (n_frames,)
    sky_to_raw: Floats | None = None  # (n_frames, 3, 3) projective maps for what is fixed on the sky, if known
    star_places: Floats | None = None  # (n_frames, n_stars, 2) px, raw, of the catalogue stars that were found
    stars_look_static: bool = False  # whether the stars move too little to be told from hot pixels


def register_on_catalog(detections: Detections, params: PointingParams, stamp: str | None) -> Registration | None:
    """None if too few stars match. `stamp` is the `catalog_stamp` under which the result will be kept."""
    matcher = Matcher.of_all(detections, params.match_radius)
    commanded = commanded_positions(detections.frames, detections.field.box, params)
    if catalog_stamp(params) != stamp:
        raise InputError(f"{params.catalog}: has changed while it was read. Run again.")
    rough = rough_offsets(matcher, commanded, params.search_radius)
    result, matches = follow_stars(matcher, commanded, rough, _reference(detections), params.clip_sigma)
    if not _is_solved(detections, result):
        return None
    expected = commanded + result.offsets[:, None]
    own_offset = mean_where(matcher.positions(matches) - expected, 0)
    places = (expected + own_offset)[:, np.isfinite(own_offset[:, 0])]
    return replace(_registration("catalog", detections, result), star_places=places)


def register_on_sky(detections: Detections, params: PointingParams) -> Registration | None:
    """None if most frames share no pattern of bright sources."""
    everything = Matcher.of_all(detections, params.match_radius)
    # Hot pixels would vote for no offset. But if the stars hardly move, they are among the static ones.
    for matcher in (without(everything, find_static(everything)), everything):
        rough, pattern = pattern_offsets(matcher)
        expected = np.broadcast_to(pattern, (len(rough), *pattern.shape))
        result, _ = follow_stars(matcher, expected, rough, _reference(detections), params.clip_sigma)
        if _is_solved(detections, result):
            return replace(_registration("sky", detections, result), stars_look_static=matcher is everything)
    return None


def register_on_dust(detections: Detections, match_radius: float, scales: DustScales) -> Registration | None:
    """None if too few tracks show a common jitter."""
    everything = Matcher.of_all(detections, match_radius)
    cadence = find_cadence(detections.frames, detections.usable)
    result = shared_jitter(without(everything, find_static(everything)), cadence, scales)
    return None if result is None else _registration("dust", detections, result)


def _principal(detections: Detections) -> np.ndarray:
    return find_cadence(detections.frames, detections.usable).tracked(with_extended=False)


def _reference(detections: Detections) -> int:
    """The paper's choice: the first principal frame."""
    return int(_principal(detections).argmax())


def _is_solved(detections: Detections, result: Offsets) -> bool:
    return bool(np.mean(result.n_sources[_principal(detections)] > 0) >= SOLVED_SHARE)


def _registration(mode: Mode, detections: Detections, result: Offsets) -> Registration:
    frames, solved = detections.frames, result.n_sources > 0
    offsets = np.column_stack([np.interp(frames.time, frames.time[solved], axis) for axis in result.offsets[solved].T])
    sky_to_raw = None
    if mode == "sky":
        sky_to_raw = shifts_as_maps(offsets)
    elif frames.wcs_cards:
        sky_to_raw = shifts_as_maps(offsets) @ sky_maps(frames, detections.field.box, _reference(detections))
    return Registration(mode, offsets, result.errors, result.n_sources, sky_to_raw)
