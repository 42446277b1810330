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
from studies.evaluation.evaluator import HISTOGRAMS, NEVER_STORED, Job
from studies.evaluation.requests import Outcome, Request, settled
from studies.execution.dispatch import Dispatcher
from studies.execution.workers import Workers
from studies.search.conclusion import counts_in_words
from studies.search.plan import Plan
from studies.search.trials import Trial
from studies.storage.extra_runs import ExtraRuns
from studies.storage.trial_store import TrialStore

_REMEMBERED = 16  # trials; each takes about a megabyte on STP090


class Conductor:
    def __init__(self, plan: Plan, store: TrialStore, dispatcher: Dispatcher, progress: Progress) -> None:
        self._plan, self._store, self._dispatcher, self._progress = plan, store, dispatcher, progress
        self._extra = ExtraRuns(store, plan.goal, plan.domain)
        self._asked: set[str] = set()
        self._extra_bar: TaskID | None = None
        self._whole: dict[str, Outcome] = {}  # of some trials, as their jobs returned them
        self._references: dict[str, Outcome] = {}

    def run_trials(self, trials: list[Trial], meanwhile: list[Request]) -> None:
        """Add the missing trials. Each batch is followed by a share of `meanwhile`, so no worker waits for the next."""
        plan, start = self._plan, self._plan.domain.start
        bar = self._progress.add_task(self._store.name, total=plan.total, completed=len(trials), best="")
        best = plan.goal.pick(trials)

        def receive(point: Point, state: dict[str, Any], outcome: Outcome) -> None:
            nonlocal best
            stored = {name: value for name, value in outcome.items() if name not in (*NEVER_STORED, *HISTOGRAMS)}
            trials.append(Trial(len(trials), point, stored, state))
            self._store.add(trials[-1], plan.goal, plan.domain)
            best = plan.goal.pick([best or trials[-1], trials[-1]])
            if "points" in outcome:
                self._remember(point, outcome, [trial.point for trial in (trials[0], best) if trial])
            words = f"best: {counts_in_words(plan.goal, best.outcome)}" if best else "none feasible yet"
            self._progress.update(bar, advance=1, best=words)

        # The start goes ahead, and sets the counts that the first batch has to beat. A refined start would keep the
        # other workers waiting for longer than their checks take.
        n_ahead = 0 if start.refine.enabled else 1
        meanwhile = [request for request in meanwhile if self._extra.get(request) is None]
        while len(trials) < plan.total and (batch := plan.proposer.batch(trials)[: plan.total - len(trials)]):
            n_shared = math.ceil(len(meanwhile) * len(batch) / (plan.total - len(trials)))
            rival = plan.goal.pick(trials[: max(plan.proposer.batch_start(len(trials)), n_ahead)])
            to_beat = plan.goal.values(rival) if rival else None
            if len(trials) < n_ahead:
                batch = batch[:n_ahead]
            for point, state in batch:
                job = Job(plan.evaluator, start.updated(point), to_beat=to_beat, traced=True, histograms=True)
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
            if self._extra.get(request) is None and request.key not in self._asked:
                reference = None if request.against is None else self._reference(request.against)
                whole = self._whole.get(_key(request.point))
                if whole and (known := request.answered_by(whole)):
                    self._extra.add(request, settled(known, reference) | {"seconds": 0.0})
                    continue
                self._asked.add(request.key)
                job = request.job(self._plan.evaluator, self._plan.domain.start)
                self._dispatcher.put(job, partial(self._receive_extra, request, reference))
        if self._asked:
            if self._extra_bar is None:
                self._extra_bar = self._progress.add_task("extra runs", best="")
            self._progress.update(self._extra_bar, total=len(self._asked))
        return len(self._asked) - n_before

    def _remember(self, point: Point, outcome: Outcome, needed: list[Point]) -> None:
        """The latest trials and the `needed` ones, so that requests for them take no run."""
        self._whole[_key(point)] = outcome
        kept = {*map(_key, needed), *list(self._whole)[-_REMEMBERED:]}
        self._whole = {key: whole for key, whole in self._whole.items() if key in kept}

    def _reference(self, point: Point) -> Outcome:
        if _key(point) in self._whole:
            return self._whole[_key(point)]
        if _key(point) not in self._references:
            job = Job(self._plan.evaluator, self._plan.domain.start.updated(point), "none", traced=True)
            self._dispatcher.put(job, partial(self._references.__setitem__, _key(point)))
            self._dispatcher.wait()
        return self._references[_key(point)]

    def _receive_extra(self, request: Request, reference: Outcome | None, outcome: Outcome) -> None:
        self._extra.add(request, settled(outcome, reference))
        if self._extra_bar is not None:
            self._progress.advance(self._extra_bar)


def _key(point: Point) -> str:
    return Request(point).key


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
        workers.serving(plan.domain, plan.planted) as dispatcher,
        Progress(*columns, console=Console(file=sys.stderr), redirect_stdout=False, redirect_stderr=False) as progress,
    ):
        yield Conductor(plan, store, dispatcher, progress)
