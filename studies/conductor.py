"""Keeping the workers busy with one study: its trials in batches, and its extra runs in the gaps between them."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeRemainingColumn

from search_spaces.space import Point
from studies.evaluation.evaluator import Job
from studies.evaluation.requests import Outcome, Request
from studies.execution.dispatch import Dispatcher
from studies.execution.workers import Workers
from studies.search.conclusion import counts_in_words
from studies.search.plan import Plan
from studies.search.trials import Trial
from studies.storage.extra_runs import ExtraRuns, key_of
from studies.storage.trial_store import TrialStore


class Conductor:
    def __init__(self, plan: Plan, store: TrialStore, dispatcher: Dispatcher, progress: Progress) -> None:
        self._plan, self._store, self._dispatcher, self._progress = plan, store, dispatcher, progress
        self._extra = ExtraRuns(store, plan.goal, plan.domain)
        self._asked: set[str] = set()
        self._extra_bar: TaskID | None = None

    def run_trials(self, trials: list[Trial], meanwhile: list[Request]) -> None:
        """Add the missing trials. Each batch is followed by a share of `meanwhile`, so no worker waits for the next."""
        plan, start = self._plan, self._plan.domain.start
        bar = self._progress.add_task(self._store.name, total=plan.total, completed=len(trials), best="")
        best = plan.goal.pick(trials)

        def receive(point: Point, state: dict[str, Any], outcome: Outcome) -> None:
            nonlocal best
            trials.append(Trial(len(trials), point, outcome, state))
            self._store.add(trials[-1], plan.goal, plan.domain)
            best = plan.goal.pick([best or trials[-1], trials[-1]])
            words = f"best: {counts_in_words(plan.goal, best.outcome)}" if best else "none feasible yet"
            self._progress.update(bar, advance=1, best=words)

        meanwhile = [request for request in meanwhile if self._extra.get(request) is None]
        while len(trials) < plan.total and (batch := plan.proposer.batch(trials)[: plan.total - len(trials)]):
            n_shared = math.ceil(len(meanwhile) * len(batch) / (plan.total - len(trials)))
            rival = plan.goal.pick(trials[: max(plan.proposer.batch_start(len(trials)), 1)])
            to_beat = plan.goal.values(rival) if rival else None
            if not trials:  # the start goes ahead, and sets the counts that the first batch has to beat
                batch = batch[:1]
            for point, state in batch:
                job = Job(plan.evaluator, start.updated(point), to_beat=to_beat)
                self._dispatcher.put(job, partial(receive, point, state))
            self._dispatcher.wait(leaving=self._ask(meanwhile[:n_shared]))
            del meanwhile[:n_shared]
        self._dispatcher.wait()

    def measure(self, requests: list[Request]) -> list[Outcome]:
        self._ask(requests)
        self._dispatcher.wait()
        return [self._extra.get(request) or {} for request in requests]

    def _ask(self, requests: list[Request]) -> int:
        """Start those that are neither stored nor under way, and say how many they are."""
        n_before = len(self._asked)
        for request in requests:
            if self._extra.get(request) is None and (key := key_of(request)) not in self._asked:
                self._asked.add(key)
                job = request.job(self._plan.evaluator, self._plan.domain.start)
                self._dispatcher.put(job, partial(self._receive_extra, request))
        if self._asked:
            if self._extra_bar is None:
                self._extra_bar = self._progress.add_task("extra runs", best="")
            self._progress.update(self._extra_bar, total=len(self._asked))
        return len(self._asked) - n_before

    def _receive_extra(self, request: Request, outcome: Outcome) -> None:
        self._extra.add(request, outcome)
        if self._extra_bar is not None:
            self._progress.advance(self._extra_bar)


@contextmanager
def conducting(plan: Plan, store: TrialStore, workers: Workers) -> Iterator[Conductor]:
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.fields[best]}"),
    )
    with (
        workers.serving(plan.domain) as dispatcher,
        Progress(*columns, console=Console(file=sys.stderr), redirect_stdout=False, redirect_stderr=False) as progress,
    ):
        yield Conductor(plan, store, dispatcher, progress)
