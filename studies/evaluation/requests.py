"""Runs that a study makes besides its trials: for importances, for advice, and to check a trial late."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from search_spaces.space import Point
from studies.evaluation.evaluator import NEVER_STORED, Check, Evaluator, Job, changed_tracks
from studies.evaluation.miniature_job import MiniatureJob
from tracker.params import Params

Outcome = dict[str, Any]  # what `Job.run` returned, or "failure" with the reason


@dataclass(frozen=True)
class Request:
    """A `Job` in the terms of the search space."""

    point: Point
    check: Check = "none"
    against: Point | None = None  # its outcome then holds "changed": the tracks gained and lost against that point
    histograms: bool = False
    in_miniature: tuple[Point, ...] = ()  # points at which a miniature of this run's tracks is tracked too

    @cached_property
    def key(self) -> str:
        """What it is stored under."""
        given = {field.name: getattr(self, field.name) for field in fields(self) if getattr(self, field.name) != ()}
        content = json.loads(json.dumps(given), parse_int=float)  # the database may give back 5 for 5.0
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]

    def job(self, evaluator: Evaluator, start: Params) -> Job:
        if self.in_miniature:
            return MiniatureJob(evaluator, start.updated(self.point), self.check, points=self.in_miniature)
        params, traced = start.updated(self.point), self.against is not None
        near = None if params.refine.enabled else self._near(start)
        return Job(evaluator, params, self.check, traced=traced, histograms=self.histograms, near=near)

    def _near(self, start: Params) -> Params | None:
        """Other parameters than the principal gates can change the miss rates of chance tracks that stay the same."""
        if self.check != "one decoy" or self.against is None:
            return None
        moved = [name for name, value in self.point.items() if value != self.against[name]]
        return start.updated(self.against) if all(name.startswith("principal.") for name in moved) else None

    def answered_by(self, trial: Outcome) -> Outcome | None:
        """From the whole outcome of a trial at the same point, if that holds all that is asked for."""
        if self.in_miniature:
            return None
        if self.check == "one decoy":
            return trial | trial["own estimate"] if "own estimate" in trial else None
        return trial if self.check == "none" or "false_share" in trial else None


def settled(outcome: Outcome, reference: Outcome | None) -> Outcome:
    """An outcome as it is stored: its points are replaced by the comparison with those of the `reference`."""
    stored = {name: value for name, value in outcome.items() if name not in NEVER_STORED}
    if reference is None or "failure" in outcome:
        return stored
    if "failure" in reference:
        return {"failure": f"the run that it is compared with failed: {reference['failure']}"}
    return stored | {"changed": changed_tracks(outcome, reference)}


Measure = Callable[[list[Request]], list[Outcome]]  # in parallel, and nothing twice
