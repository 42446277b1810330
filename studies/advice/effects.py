"""Importances as elementary effects (Morris 1991, Technometrics 33, 161).

From each of some quasi-random points, one parameter at a time is moved by half its range. A parameter's effect
is the mean size of the change in the count, so one that changes nothing gets exactly 0. The sampler's trials
would not do: they crowd where it searched, and its path would be read as an effect.

Where thresholds and gates both vary, the gates are moved at the starting thresholds. At the lowest ones a run takes
ten times as long, and its counts hold many false tracks, since no guard watches these runs.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from statistics import fmean, stdev
from typing import Any

from search_spaces.domain import Domain
from search_spaces.space import Point
from studies.search.measuring import THRESHOLDS
from studies.search.stage_order import is_gate, late_first

FEWEST_BLOCKS = 2  # for an error
_MOST_DRAWS = 2**14  # in search of points whose gates are in order
_TWO_SIGMAS = 0.97725  # the share of a normal distribution below 2 σ

Value = Callable[[Point], float | None]  # None where the run failed


@dataclass(frozen=True)
class Block:
    """A point, and for each parameter the point that differs from it in that one."""

    base: Point
    moved: dict[str, Point]

    def points(self) -> list[Point]:
        """Late stages first, since their runs reuse the earlier stages of the base."""
        return [self.base, *(self.moved[name] for name in late_first(self.moved))]


@dataclass(frozen=True)
class Effect:
    size: float | None  # tracks; None if too few of its runs succeeded
    error: float | None  # 1 σ


def designed_blocks(domain: Domain, n_blocks: int, seed: int) -> list[Block]:
    """More blocks keep the earlier ones, so that their runs are not lost."""
    from scipy.stats import qmc

    axes = domain.space.axes

    def blocks() -> Iterator[Block]:
        sobol = qmc.Sobol(len(axes), seed=seed)
        for places in sobol.random_base2(max(_MOST_DRAWS, n_blocks).bit_length()):
            place_of = dict(zip(axes, map(float, places), strict=True))
            base = {name: axis.at(place_of[name]) for name, axis in axes.items()}
            if domain.allows(base):
                moved = {name: base | {name: axis.at((place_of[name] + 0.5) % 1)} for name, axis in axes.items()}
                yield Block(base, {name: point for name, point in moved.items() if domain.allows(point)})

    return with_thresholds_apart(domain, list(islice(blocks(), n_blocks)))


def with_thresholds_apart(domain: Domain, drawn: list[Block]) -> list[Block]:
    """If gates vary too, the thresholds get blocks of their own, and keep their starting values in the others."""
    axes = domain.space.axes
    held = {name: domain.start_point[name] for name in THRESHOLDS if name in axes}
    if not held or not any(map(is_gate, axes)):
        return drawn
    of_others = [
        Block(block.base | held, {name: point | held for name, point in block.moved.items() if name not in held})
        for block in drawn
    ]
    # The thresholds' own effects vary little from point to point, so half as many points will do.
    of_thresholds = [
        Block(block.base, {name: point for name, point in block.moved.items() if name in held})
        for block in drawn[: max(len(drawn) // 2, FEWEST_BLOCKS)]
    ]
    return of_others + of_thresholds


def grid_blocks(values: dict[str, tuple[Any, ...]], points: list[Point]) -> list[Block]:
    """The same moves from every point of a grid. They all end on the grid, so they need no run."""

    def across(name: str, value: Any) -> Any:
        return values[name][(values[name].index(value) + len(values[name]) // 2) % len(values[name])]

    return [Block(point, {name: point | {name: across(name, point[name])} for name in values}) for point in points]


def effects(blocks: list[Block], names: list[str], value: Value, *, exhaustive: bool = False) -> dict[str, Effect]:
    """`exhaustive` says that the blocks are all there are, and no sample."""
    changes: dict[str, list[float]] = {name: [] for name in names}
    for block in blocks:
        before = value(block.base)
        for name, point in block.moved.items():
            if before is not None and (after := value(point)) is not None:
                changes[name].append(abs(after - before))
    if exhaustive:
        return {name: Effect(fmean(each), 0.0) if each else Effect(None, None) for name, each in changes.items()}
    return {name: _mean_with_error(each) for name, each in changes.items()}


def _mean_with_error(changes: list[float]) -> Effect:
    from scipy.special import stdtrit

    if len(changes) < FEWEST_BLOCKS:
        return Effect(None, None)
    # The scatter of few values is itself uncertain. Student's t makes twice the error cover what 2 σ should.
    widening = float(stdtrit(len(changes) - 1, _TWO_SIGMAS)) / 2
    return Effect(fmean(changes), widening * stdev(changes) / math.sqrt(len(changes)))
