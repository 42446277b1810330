"""Start against best on the same sequences, and whether the difference is more than noise."""

from typing import Any

from reports.gains import gain_with_noise
from search_spaces.space import Point
from studies.evaluation.evaluator import MISS_RATE_EDGES, Check
from studies.evaluation.requests import Measure, Request
from studies.search.trials import Goal


def compare(start: Point, best: Point, goal: Goal, measure: Measure, check: Check) -> dict[str, Any] | None:
    """Counts, histograms of Γ, and for each objective the gain with its noise. None if one of the runs failed."""
    before, after = measure([Request(point, check, against=best, histograms=True) for point in (start, best)])
    if "failure" in before or "failure" in after:
        return None
    gains = {name: gain_with_noise(after[name] - before[name], before["changed"][name]) for name in goal.objectives}
    return {"miss_rate_edges": MISS_RATE_EDGES.tolist(), "start": before, "best": after} | gains
