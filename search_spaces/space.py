"""What a study may vary."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from tracker import limits
from tracker.errors import LimitError

Point = dict[str, Any]  # values by dotted name


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    log: bool = False
    step: float | None = None
    whole: bool = False  # of integers

    def spread(self, count: int) -> tuple[Any, ...]:
        """Up to `count` values from end to end, evenly on the range's scale."""
        values = (np.geomspace if self.log else np.linspace)(self.low, self.high, count)
        if step := self.step or self.whole:
            values = (
                self.low
                + np.minimum(np.round((values - self.low) / step), (self.high - self.low + 1e-9) // step) * step
            )
        return tuple(dict.fromkeys(round(value) if self.whole else float(f"{value:.12g}") for value in values))

    def __contains__(self, value: Any) -> bool:
        if value is None or not self.low <= value <= self.high:
            return False
        return not self.step or abs(math.remainder(value - self.low, self.step)) < 1e-9 * self.step


@dataclass(frozen=True)
class Grid:
    values: tuple[Any, ...]

    def spread(self, count: int) -> tuple[Any, ...]:
        return self.values

    def __contains__(self, value: Any) -> bool:
        return value in self.values


@dataclass(frozen=True)
class SearchSpace:
    axes: dict[str, Range | Grid]
    fixed: Point = field(default_factory=dict)
    source: str = "the search space"

    @property
    def is_grid(self) -> bool:
        return all(isinstance(axis, Grid) for axis in self.axes.values())

    def grid_points(self, values_per_range: int = 10) -> list[Point]:
        """Every combination, the last parameter changing fastest."""
        columns = [axis.spread(values_per_range) for axis in self.axes.values()]
        size = math.prod(map(len, columns))
        if size > limits.MAX_GRID_POINTS:
            raise LimitError(
                f"{self.source}: a grid of {size:,} points is past the limit of {limits.MAX_GRID_POINTS:,}. "
                "Use fewer values or parameters, or --sampler tpe."
            )
        return [dict(zip(self.axes, values, strict=True)) for values in itertools.product(*columns)]

    def holds(self, point: Mapping[str, Any]) -> bool:
        return all(point[name] in axis for name, axis in self.axes.items())

    def with_axes(self, axes: Mapping[str, Range | Grid]) -> "SearchSpace":
        return replace(self, axes=dict(axes))

    def describe(self) -> dict[str, Any]:
        """JSON values that are equal for equal spaces."""
        axes = {name: list(axis.values) if isinstance(axis, Grid) else asdict(axis) for name, axis in self.axes.items()}
        return axes | self.fixed
