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

    def at(self, place: float) -> Any:
        """The value at a place from 0 (the low end) to 1, on the range's scale."""
        if (step := self.step or self.whole) and not self.log:
            last = int((self.high - self.low + 1e-9) // step)
            value = self.low + min(int(place * (last + 1)), last) * step
        else:
            value = (
                self.low * (self.high / self.low) ** place if self.log else self.low + place * (self.high - self.low)
            )
        return round(value) if self.whole else float(f"{value:.12g}")

    def place_of(self, value: float) -> float:
        """Below 0 or above 1 for a value outside the range."""
        if self.log:
            return math.log(value / self.low) / math.log(self.high / self.low) if value > 0 else -math.inf
        return (value - self.low) / (self.high - self.low)

    def __contains__(self, value: Any) -> bool:
        if value is None or not self.low <= value <= self.high:
            return False
        return not self.step or abs(math.remainder(value - self.low, self.step)) < 1e-9 * self.step


@dataclass(frozen=True)
class Grid:
    values: tuple[Any, ...]

    def spread(self, count: int) -> tuple[Any, ...]:
        return self.values

    def at(self, place: float) -> Any:
        """The value at a place from 0 to 1, of which each value has an equal part."""
        return self.values[min(int(place * len(self.values)), len(self.values) - 1)]

    def place_of(self, value: Any) -> float:
        """The middle of a value's part; of the whole, for a value that the grid lacks."""
        return (self.values.index(value) + 0.5) / len(self.values) if value in self.values else 0.5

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

    def grid_values(self, values_per_range: int = 10) -> dict[str, tuple[Any, ...]]:
        return {name: axis.spread(values_per_range) for name, axis in self.axes.items()}

    def grid_points(self, values_per_range: int = 10) -> list[Point]:
        """Every combination, the last parameter changing fastest."""
        columns = self.grid_values(values_per_range).values()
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

    def with_fixed(self, fixed: Mapping[str, Any]) -> "SearchSpace":
        axes = {name: axis for name, axis in self.axes.items() if name not in fixed}
        return replace(self, axes=axes, fixed=self.fixed | dict(fixed))

    def describe(self) -> dict[str, Any]:
        """JSON values that are equal for equal spaces."""
        axes = {name: list(axis.values) if isinstance(axis, Grid) else asdict(axis) for name, axis in self.axes.items()}
        return axes | self.fixed
