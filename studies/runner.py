"""The one runner behind all studies: this process proposes and records, and workers evaluate."""

import sys
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from reports.storage import Storage
from search_spaces import SearchSpace
from search_spaces.space import Point
from studies.design import Design, Settings
from studies.evaluation.evaluator import Job
from studies.execution.workers import Workers
from studies.search.conclusion import conclude, counts_in_words, pick_trial, why_nothing_is_feasible
from studies.search.plan import Plan, make_plan, why_not_resumable
from studies.search.trials import Trial
from studies.storage.trial_store import TrialStore, exclusive_store
from tracker.cli.shell import say, warn
from tracker.data.sequence import Sequence
from tracker.errors import FailureError, InputError
from tracker.params import Params
from tracker.pipeline import aligned_stage


@dataclass(frozen=True)
class StudyResult:
    trials: list[Trial]
    picked: Trial
    params: Params  # as in best.toml


def run_study(
    design: Design,
    sequences: list[Sequence],
    settings: Settings,
    validation: list[Sequence] | None = None,
    space: SearchSpace | None = None,
) -> StudyResult:
    """Run or resume a study, and write best.toml and the report into `settings.out`."""
    space, validation = space or design.search_space(settings.space), validation or []
    for sequence in validation:
        if sequence.fingerprint in {tuned.fingerprint for tuned in sequences}:
            raise InputError(f"--validate {sequence.name}: the study is tuned on it. Validate on another sequence.")
    storage = Storage.of(settings.out, settings.storage)
    with exclusive_store(storage, design.name) as store:
        stored = store.stored_setup()
        plan = make_plan(design, settings, space, sequences, stored)
        why = stored and why_not_resumable(stored, plan.setup, sequences)
        if why and not settings.overwrite:
            raise InputError(
                f"{settings.out}: the {design.name} study there cannot be resumed, since {why}. "
                "Choose another --out, or add --overwrite to start this study anew."
            )
        for sequence in sequences + validation:  # bad input shows here, and not as a row of failed trials
            aligned = aligned_stage(plan.domain.start, sequence, settings.jobs)
            for warning in sequence.warnings + aligned.detections.warnings + aligned.pointing.warnings:
                warn(warning)
        if stored is None or why:
            store.begin(plan.goal)
        store.set_setup(plan.setup)
        trials = store.trials()
        if len(trials) < plan.total:
            _run_trials(design.name, plan, settings, store, trials)
        picked = pick_trial(plan, trials, settings.pick)
        result = {} if picked is None else conclude(design.name, plan, picked, trials, validation, settings)
        store.study.set_user_attr("result", result)
    if settings.report:
        from reports.study_report import write_study_report

        say(f"Report: {write_study_report(storage)}")
    if picked is None:
        raise FailureError(why_nothing_is_feasible(design.name, plan, trials))
    return StudyResult(trials, picked, plan.domain.start.updated(picked.point))


def _run_trials(name: str, plan: Plan, settings: Settings, store: TrialStore, trials: list[Trial]) -> None:
    if trials:
        say(f"{name}: resuming at trial {len(trials)} of {plan.total}.")
    else:
        say(f"{name}: {plan.total} trials ({plan.setup['sampler']}).")
    columns = (
        TextColumn(name),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.description}"),
    )
    evaluator = replace(plan.evaluator, sequences=())

    def receive(point: Point, state: dict[str, Any], outcome: dict[str, Any]) -> None:
        trials.append(Trial(len(trials), point, outcome, state))
        store.add(trials[-1], plan.goal, plan.domain)
        best = plan.goal.pick(trials)
        progress.update(
            bar, advance=1, description=f"best: {counts_in_words(plan, best)}" if best else "none feasible yet"
        )

    with (
        Workers(list(plan.evaluator.sequences), settings) as workers,
        workers.serving(plan.domain) as dispatcher,
        Progress(*columns, console=Console(file=sys.stderr)) as progress,
    ):
        bar = progress.add_task("", total=plan.total, completed=len(trials))
        while len(trials) < plan.total and (batch := plan.proposer.batch(trials)[: plan.total - len(trials)]):
            for point, state in batch:
                dispatcher.put(Job(evaluator, plan.domain.start.updated(point)), partial(receive, point, state))
            dispatcher.wait()
