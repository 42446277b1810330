"""The parameter set closest to the start that is as good as the best.

An optimiser leaves the parameters that do not matter wherever it last tried them. This puts them back.
"""

from collections.abc import Iterator
from typing import Any

from search_spaces.domain import Domain
from search_spaces.space import Point
from studies.advice.profiles import keeps_the_counts
from studies.evaluation.requests import Measure, Request
from studies.search.trials import Goal, Trial


def closest_to_start(
    domain: Domain, goal: Goal, picked: Trial, profiles: dict[str, Any], measure: Measure
) -> dict[str, Any]:
    """Its "point", its "outcome", and the parameters that stay "moved".

    Two values that are harmless alone may not be so together, so the set is tried as a whole, guard included.
    """
    start, best = domain.start_point, picked.point

    def holds_counts(point: Point) -> bool:
        return domain.allows(point) and keeps_the_counts(
            goal, measure([Request(point, against=best)])[0], picked.outcome
        )

    def on_its_own(name: str) -> dict[str, Any] | None:
        tried = profiles[name]["points"] if name in profiles else []
        return next((point for point in tried if point["value"] == start[name] and point["as_good"]), None)

    def candidates() -> Iterator[Point]:
        """The closest first. The later ones cost runs, so they are made only when they are needed."""
        yield start
        harmless = {name: point for name in best if best[name] != start[name] and (point := on_its_own(name))}
        yield best | {name: start[name] for name in harmless}
        steps = [best]
        for name in sorted(harmless, key=lambda name: -harmless[name][goal.objectives[0]]):
            if holds_counts(point := steps[-1] | {name: start[name]}):
                steps.append(point)
        yield from reversed(steps)

    def record(point: Point, outcome: dict[str, Any]) -> dict[str, Any]:
        counts = {name: outcome[name] for name in (*goal.objectives, "false_share")}
        return {"point": point, "outcome": counts, "moved": [name for name in start if point[name] != start[name]]}

    for point in candidates():
        if point != best and holds_counts(point):
            (outcome,) = measure([Request(point, "full")])
            if goal.feasible(Trial(picked.number, point, outcome)):
                return record(point, outcome)
    return record(best, picked.outcome)
