"""The pointing stage: choose a method, run it, and take the fixed sources out."""

from dataclasses import replace

import numpy as np

from tracker.data.arrays import NONE, Floats, Ints
from tracker.data.cadence import find_cadence
from tracker.data.detections import Detections
from tracker.data.frames import Frames
from tracker.errors import InputError, some_of
from tracker.kernels.index import refuse_pile
from tracker.params import Params
from tracker.pointing.by_catalog import commanded_positions, rough_offsets, sky_maps
from tracker.pointing.by_dust import shared_jitter
from tracker.pointing.by_sky import pattern_offsets
from tracker.pointing.caching import cached_solution
from tracker.pointing.catalogs import catalog_stamp
from tracker.pointing.fixed_sources import find_fixed, shifts_as_maps, without
from tracker.pointing.matching import Matcher
from tracker.pointing.offsets import Offsets, follow_stars
from tracker.pointing.solution import FixedSource, Mode, PointingSolution

SOLVED_SHARE = 0.7  # of the principal frames, or the stars do not count as matched
DRIFT_WARNING = (
    "The pointing was corrected on the dust itself. A smooth drift that all tracks share cannot be seen "
    "this way, and stays in their velocities and accelerations."
)


def pointing_key(params: Params, frames: Frames) -> tuple[object, ...]:
    """The parameters that `solve_pointing` reads: its result is reused until they change."""
    return () if _is_off(params, frames) else (params.pointing, params.tracking.r_init, params.tracking.r_off)


def _is_off(params: Params, frames: Frames) -> bool:
    return params.pointing.mode == "off" or (params.pointing.mode == "auto" and frames.wcs_cards is None)


def solve_pointing(detections: Detections, params: Params, name: str) -> PointingSolution:
    """The offsets of the frames, and the stars and hot pixels to take out before tracking."""
    if _is_off(params, detections.frames):
        return PointingSolution()
    if detections.row is not None:  # nothing of a table is cached
        return _solve(detections, params, name)
    key = (pointing_key(params, detections.frames), catalog_stamp(params.pointing))
    return cached_solution(detections, key, lambda: _solve(detections, params, name))


def _solve(detections: Detections, params: Params, name: str) -> PointingSolution:
    mode = params.pointing.mode
    if mode == "catalog" and detections.frames.wcs_cards is None:
        raise InputError(f"{name}: carries no pointing, which pointing.mode=catalog needs. Use sky or dust.")
    solver = _Solver(detections, params)
    if mode == "dust":
        return solver.by_dust()
    solution = solver.by_sky() if mode == "sky" else solver.by_catalog()
    if solution is not None:
        return solution
    if mode == "sky":
        raise InputError(f"{name}: most frames share no pattern of bright sources. Use pointing.mode=dust or off.")
    if mode == "catalog":
        raise InputError(
            f"{name}: too few catalogue stars match. Raise pointing.search_radius, give a deeper "
            "pointing.catalog, or use pointing.mode=dust."
        )
    solution = solver.by_dust()
    fallback = "Too few catalogue stars match, so the pointing falls back to mode 'dust'. Stars may pass for particles."
    return replace(solution, warnings=(fallback, *solution.warnings))


class _Solver:
    def __init__(self, detections: Detections, params: Params) -> None:
        self.params, self.frames, self.box = params, detections.frames, detections.field.box
        self.usable = detections.usable
        self.cadence = find_cadence(self.frames, self.usable)
        self.principal = self.cadence.tracked(with_extended=False)
        self.reference = int(self.principal.argmax())  # the paper's choice: the first principal frame
        self.everything = Matcher(detections, np.ones(len(detections), bool), params.pointing.match_radius)
        refuse_pile(self.everything.index, "detections")

    def by_catalog(self) -> PointingSolution | None:
        commanded = commanded_positions(self.frames, self.box, self.params.pointing)
        rough = rough_offsets(self.everything, commanded, self.params.pointing.search_radius)
        result, stars = self._follow(self.everything, commanded, rough)
        if not self._solved(result):
            return None
        rest = without(self.everything, stars)
        static = self._static(rest)
        # The catalogue's stars are the bright ones. Fainter ones move with them.
        fainter = self._moving_with_sky(without(rest, static), result)
        return self._solution("catalog", result, np.hstack([stars, fainter]), static)

    def by_sky(self) -> PointingSolution | None:
        static = self._static(self.everything)
        # Hot pixels would vote for no offset. But if the stars hardly move, they are among the static ones.
        for matcher, hot in ((without(self.everything, static), static), (self.everything, static[:, :0])):
            rough, pattern = pattern_offsets(matcher)
            result, _ = self._follow(matcher, np.broadcast_to(pattern, (len(rough), *pattern.shape)), rough)
            if self._solved(result):
                stars = find_fixed(matcher, shifts_as_maps(self._filled(result)), result.n_sources > 0)
                return self._solution("sky", result, stars, hot if hot.size else self._static(without(matcher, stars)))
        return None

    def by_dust(self) -> PointingSolution:
        static = self._static(self.everything)
        result = shared_jitter(without(self.everything, static), self.cadence, self.params.tracking)
        if result is None:
            return PointingSolution(warnings=("Too few tracks show a common jitter: the pointing is not corrected.",))
        stars = (
            self._moving_with_sky(without(self.everything, static), result) if self.frames.wcs_cards else static[:, :0]
        )
        solution = self._solution("dust", result, stars, static)
        return replace(solution, warnings=(DRIFT_WARNING, *solution.warnings))

    def _moving_with_sky(self, matcher: Matcher, result: Offsets) -> Ints:
        to_raw = shifts_as_maps(self._filled(result)) @ sky_maps(self.frames, self.box, self.reference)
        return find_fixed(matcher, to_raw, self.usable)

    def _static(self, matcher: Matcher) -> Ints:
        return find_fixed(matcher, shifts_as_maps(np.zeros((len(self.frames), 2))), self.usable)

    def _follow(self, matcher: Matcher, commanded: Floats, rough: Floats) -> tuple[Offsets, Ints]:
        return follow_stars(matcher, commanded, rough, self.reference, self.params.pointing.clip_sigma)

    def _solved(self, result: Offsets) -> bool:
        return bool(np.mean(result.n_sources[self.principal] > 0) >= SOLVED_SHARE)

    def _filled(self, result: Offsets) -> Floats:
        """The offsets, with those of unsolved frames interpolated in time."""
        solved, time = result.n_sources > 0, self.frames.time
        return np.column_stack([np.interp(time, time[solved], result.offsets[solved, axis]) for axis in range(2)])

    def _solution(self, mode: Mode, result: Offsets, stars: Ints, static: Ints) -> PointingSolution:
        sources = [FixedSource("star", members[members != NONE]) for members in stars.T]
        sources += [FixedSource("static", members[members != NONE]) for members in static.T]
        unsolved = np.flatnonzero(self.usable & (result.n_sources == 0)).tolist()
        names = some_of(f"{self.frames.labels[frame]} (frame {frame})" for frame in unsolved)
        warnings = (f"{names}: too few sources fix the pointing, so left out.",) if unsolved else ()
        return PointingSolution(
            mode, self._filled(result), result.errors, result.n_sources, tuple(sources), tuple(unsolved), warnings
        )
