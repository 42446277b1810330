"""The parameter set closest to the start that is as good as the best.

An optimiser leaves the parameters that do not matter wherever it last tried them. This puts them back.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from search_spaces.domain import Domain
from search_spaces.space import Point
from studies.advice.profiles import is_as_good_at, keeps_the_counts
from studies.evaluation.requests import Measure, Outcome, Request
from studies.search.trials import Goal, Trial


def closest_to_start(
    domain: Domain, goal: Goal, picked: Trial, profiles: dict[str, Any], measure: Measure
) -> dict[str, Any]:
    """Its "point", its "outcome", and the parameters that stay "moved".

    Two values that are harmless alone may not be so together, so each set is tried as a whole. The guard takes
    several decoys and seldom objects, so it watches each step only if the set found without it fails.
    """

    def has_the_counts(point: Point) -> bool:
        if not domain.allows(point):
            return False
        (outcome,) = measure([Request(point, against=picked.point)])
        return keeps_the_counts(goal, outcome, picked.outcome)

    def checked(point: Point) -> Outcome:
        return picked.outcome if point == picked.point else measure([Request(point, "full")])[0]

    def is_feasible(point: Point) -> bool:
        return goal.feasible(Trial(picked.number, point, checked(point)))

    start = domain.start_point
    point = _put_back(start, picked.point, profiles, has_the_counts)
    if not is_feasible(point):
        point = _put_back(start, picked.point, profiles, lambda each: has_the_counts(each) and is_feasible(each))
    counts = {name: checked(point)[name] for name in (*goal.objectives, "false_share")}
    return {"point": point, "outcome": counts, "moved": [name for name in start if point[name] != start[name]]}


def _put_back(start: Point, best: Point, profiles: dict[str, Any], is_good: Callable[[Point], bool]) -> Point:
    if start == best or is_good(start):
        return start

    def put_back_most(point: Point, names: list[str]) -> Point:
        """All at once if they can, and else each half in its turn."""
        if names and is_good(nearer := point | {name: start[name] for name in names}):
            return nearer
        half = len(names) // 2
        return put_back_most(put_back_most(point, names[:half]), names[half:]) if half else point

    moved = [name for name in start if best[name] != start[name]]
    harmless = [name for name in moved if name in profiles and is_as_good_at(profiles[name], start[name])]
    # Those that raise the false share come last, so that they do not use up the room that many others need.
    return put_back_most(best, sorted(harmless, key=lambda name: _false_share_at(profiles[name], start[name])))


def _false_share_at(profile: dict[str, Any], value: Any) -> float:
    values, shares = ([point[key] for point in profile["points"]] for key in ("value", "false_share"))
    return float(np.interp(value, values, shares)) if profile["ordered"] else shares[values.index(value)]
