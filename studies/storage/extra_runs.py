"""The runs besides a study's trials. They form a second study in the same database, so none is ever made twice."""

from search_spaces.domain import Domain
from studies.evaluation.requests import Outcome, Request
from studies.search.trials import Goal, Trial
from studies.storage.trial_store import TrialStore


class ExtraRuns:
    def __init__(self, trials: TrialStore, goal: Goal, domain: Domain) -> None:
        self._store, self._goal, self._domain = trials.companion(), Goal(goal.objectives, None), domain
        stored = self._store.trials() if self._store.exists else []
        self._count = len(stored)
        self._outcomes = {
            run.outcome.get("request"): {
                name: value for name, value in run.outcome.items() if name not in ("request", "feasible")
            }
            for run in stored
        }

    def get(self, request: Request) -> Outcome | None:
        return self._outcomes.get(request.key)

    def add(self, request: Request, outcome: Outcome) -> None:
        if not self._store.exists:
            self._store.begin(self._goal)
        key = request.key
        self._store.add(Trial(self._count, request.point, outcome | {"request": key}), self._goal, self._domain)
        self._outcomes[key], self._count = outcome, self._count + 1
