"""Runs that a study makes besides its trials: for importances, for advice, and to check a trial late."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from search_spaces.space import Point
from studies.evaluation.evaluator import Check, Evaluator, Job
from tracker.params import Params

Outcome = dict[str, Any]  # what `Job.run` returned, or "failure" with the reason


@dataclass(frozen=True)
class Request:
    """A `Job` in the terms of the search space."""

    point: Point
    check: Check = "none"
    against: Point | None = None
    histograms: bool = False

    def job(self, evaluator: Evaluator, start: Params) -> Job:
        against = start.updated(self.against) if self.against else None
        return Job(evaluator, start.updated(self.point), self.check, against=against, histograms=self.histograms)


Measure = Callable[[list[Request]], list[Outcome]]  # in parallel, and nothing twice
