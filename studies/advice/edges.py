"""The doubt that a better value lies outside the range that was searched."""

from typing import Any

from search_spaces import Range
from search_spaces.domain import Domain
from search_spaces.space import Point
from studies.advice.profiles import ends_of, is_as_good_at, is_ordered
from studies.search.measuring import THRESHOLDS
from studies.search.searched import lowest_useful
from tracker.data.sequence import Sequence

_EDGE = 0.05  # of a range: a sampler comes near an end, but hardly ever draws it. Chosen by judgement
_LEVEL = 0.2  # of a range; chosen by judgement


def edge_doubts(domain: Domain, best: Point, needed: list[str], sequences: list[Sequence]) -> list[str]:
    """`needed` are the parameters whose move made the gain. Where the others ended up means nothing."""
    doubts = []
    for name in needed:
        axis, value = domain.space.axes[name], best[name]
        if not is_ordered(axis) or (not isinstance(axis, Range) and len(axis.values) < 3):
            continue
        low, high = ends_of(axis)
        place = (axis if isinstance(axis, Range) else Range(low, high)).place_of(value)
        is_low = place < 0.5
        is_at_edge = min(place, 1 - place) <= _EDGE if isinstance(axis, Range) else value in (low, high)
        if is_at_edge and _has_room(domain, best, name, low if is_low else high, is_low, sequences):
            doubts.append(
                f"The best {name}, {value:.4g}, lies at the {'low' if is_low else 'high'} end of its range "
                f"({low:.4g} to {high:.4g}), so a better value may lie beyond. Widen the range with --space."
            )
    return doubts


def is_level(domain: Domain, name: str, profiles: dict[str, Any]) -> bool:
    """Whether so wide a range is as good as the pick that the count has evidently stopped rising."""
    axis = domain.space.axes[name]
    if name not in profiles or not profiles[name]["ordered"]:
        return False
    low, high = map((axis if isinstance(axis, Range) else Range(*ends_of(axis))).place_of, profiles[name]["range"])
    return high - low >= _LEVEL or is_as_good_at(profiles[name], domain.start_point[name])


def _has_room(domain: Domain, best: Point, name: str, end: float, is_low: bool, sequences: list[Sequence]) -> bool:
    """False where the parameter, the other end of its gate or the input allows nothing beyond the end."""
    if name in THRESHOLDS and is_low:
        return lowest_useful(name, sequences) < end - 0.01
    step = 1 if isinstance(end, int) else 1e-6
    return domain.allows(best | {name: end - step if is_low else end + step})
