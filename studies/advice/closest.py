"""The parameter set closest to the start that is as good as the best.

An optimiser leaves the parameters that do not matter wherever it last tried them. This puts them back.
"""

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

    Two values that are harmless alone may not be so together, so each set is tried as a whole, guard included.
    """
    start, best = domain.start_point, picked.point
    closest: tuple[Point, Outcome] = best, picked.outcome

    def put_back(names: list[str]) -> bool:
        nonlocal closest
        point = closest[0] | {name: start[name] for name in names}
        if not domain.allows(point):
            return False
        (outcome,) = measure([Request(point, "full", against=best)])
        if keeps_the_counts(goal, outcome, picked.outcome) and goal.feasible(Trial(picked.number, point, outcome)):
            closest = point, outcome
        return closest[0] is point

    def put_back_most(names: list[str]) -> None:
        """All at once if they can, and else each half in its turn."""
        if names and not put_back(names) and len(names) > 1:
            put_back_most(names[: len(names) // 2])
            put_back_most(names[len(names) // 2 :])

    moved = [name for name in start if best[name] != start[name]]
    if moved and not put_back(moved):
        harmless = [name for name in moved if name in profiles and is_as_good_at(profiles[name], start[name])]
        # Those that raise the false share come last, so that they do not use up the room that many others need.
        put_back_most(sorted(harmless, key=lambda name: _false_share_at(profiles[name], start[name])))
    point, outcome = closest
    counts = {name: outcome[name] for name in (*goal.objectives, "false_share")}
    return {"point": point, "outcome": counts, "moved": [name for name in start if point[name] != start[name]]}


def _false_share_at(profile: dict[str, Any], value: Any) -> float:
    values, shares = ([point[key] for point in profile["points"]] for key in ("value", "false_share"))
    return float(np.interp(value, values, shares)) if profile["ordered"] else shares[values.index(value)]
