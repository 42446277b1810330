"""A built-in space, moved from the paper's sequence to another."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from search_spaces.space import Grid, Range, SearchSpace
from tracker.params import Params


def scaled(space: SearchSpace, anchors: Mapping[str, Any]) -> SearchSpace:
    """Each axis that has an anchor is multiplied by the anchor over the paper's value."""
    paper, axes = Params().flat(), dict(space.axes)
    for name, axis in space.axes.items():
        anchor = anchors.get(name)
        if not isinstance(anchor, float) or not paper[name] or anchor == paper[name]:
            continue

        def moved(value: float, anchor: float = anchor, usual: float = paper[name]) -> float:
            return anchor if value == usual else float(f"{value * anchor / usual:.4g}")

        if isinstance(axis, Grid):
            axes[name] = Grid(tuple(map(moved, axis.values)))
        else:
            axes[name] = replace(axis, low=moved(axis.low), high=moved(axis.high), step=axis.step and moved(axis.step))
    return space.with_axes(axes)


def from_description(description: Mapping[str, Any], source: str) -> SearchSpace:
    """The opposite of `SearchSpace.describe`."""
    axes = {
        name: Grid(tuple(entry)) if isinstance(entry, list) else Range(**entry)
        for name, entry in description.items()
        if isinstance(entry, list | dict)
    }
    return SearchSpace(axes, {name: entry for name, entry in description.items() if name not in axes}, source)
