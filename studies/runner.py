"""The one runner behind all studies: this process proposes and records, and workers evaluate."""

import sys
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from reports.storage import Storage
from search_spaces import SearchSpace, load_space
from studies.comparison import compare
from studies.design import Design, Settings
from studies.interrupts import deferred_interrupt
from studies.ledger import Ledger, sole_ledger
from studies.plan import BEST, Plan, make_plan, why_not_resumable
from studies.trials import Trial
from studies.workers import Workers, local_workers
from tracker.cli.shell import say, warn
from tracker.errors import FailureError, InputError
from tracker.params import Params
from tracker.pipeline import aligned_stage
from tracker.sequence import Sequence
from tracker.simulation.warm_up import compile_kernels

_SHORT_NAMES = {"low_miss": "Γ < 30 %", "complete": "Γ = 0", "trusted": "trusted"}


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
    space, validation = space or load_space(settings.space or design.name), validation or []
    for sequence in validation:
        if sequence.fingerprint in {tuned.fingerprint for tuned in sequences}:
            raise InputError(f"--validate {sequence.name}: the study is tuned on it. Validate on another sequence.")
    storage = Storage.of(settings.out, settings.storage)
    with sole_ledger(storage, design.name) as ledger:
        stored = ledger.stored_setup()
        plan = make_plan(design, settings, space, sequences, stored)
        why = stored and why_not_resumable(stored, plan.setup)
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
            ledger.begin(plan.goal)
        ledger.set_setup(plan.setup)
        trials = ledger.trials()
        if len(trials) < plan.total:
            _run_trials(design.name, plan, settings, ledger, trials)
        picked = _pick(plan, trials, settings.pick)
        result = {} if picked is None else _conclude(design.name, plan, picked, trials, validation, settings)
        ledger.study.set_user_attr("result", result)
    if settings.report:
        from reports.study_report import write_study_report

        say(f"Report: {write_study_report(storage)}")
    if picked is None:
        raise FailureError(_nothing_feasible(design.name, plan, trials))
    return StudyResult(trials, picked, plan.domain.start.updated(picked.point))


def _workers(plan: Plan, settings: Settings) -> AbstractContextManager[Workers]:
    if settings.scheduler is None:
        compile_kernels(plan.domain.start.refine.enabled)  # once here, not in every worker
        jobs = min(settings.jobs, plan.setup["batch_size"] or plan.total)  # more would never get a trial
        return local_workers(plan.evaluator, jobs, settings.time_limit)
    try:
        from studies.cluster import cluster_workers
    except ImportError:
        raise InputError("--scheduler needs Dask. Install the extra: pip install '.[cluster]'") from None
    vary = any(name.startswith("detection.") for name in plan.domain.space.axes)
    portable = [
        s.portable(plan.domain.start.detection, thresholds_vary=vary, jobs=settings.jobs)
        for s in plan.evaluator.sequences
    ]
    return cluster_workers(replace(plan.evaluator, sequences=tuple(portable)), settings.scheduler, settings.time_limit)


def _run_trials(name: str, plan: Plan, settings: Settings, ledger: Ledger, trials: list[Trial]) -> None:
    say(
        f"{name}: "
        + (
            f"resuming at trial {len(trials)} of {plan.total}."
            if trials
            else f"{plan.total} trials ({plan.setup['sampler']})."
        )
    )
    columns = (
        TextColumn(name),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.description}"),
    )
    best = plan.goal.pick(trials)
    with (
        _workers(plan, settings) as workers,
        Progress(*columns, console=Console(file=sys.stderr)) as progress,
        deferred_interrupt() as check_interrupt,
    ):
        bar = progress.add_task("", total=plan.total, completed=len(trials))
        while len(trials) < plan.total and (batch := plan.proposer.batch(trials)[: plan.total - len(trials)]):
            outcomes = workers.evaluate([plan.domain.start.updated(point) for point, _ in batch])
            for (point, state), outcome in zip(batch, outcomes, strict=True):
                trials.append(Trial(len(trials), point, outcome, state))
                ledger.add(trials[-1], plan.goal, plan.domain)
                check_interrupt()
                best = plan.goal.pick([best or trials[-1], trials[-1]])
                progress.update(
                    bar, advance=1, description=f"best: {_counts(plan, best)}" if best else "none feasible yet"
                )


def _counts(plan: Plan, trial: Trial) -> str:
    return ", ".join(
        f"{trial.outcome[name]:,} {'with ' * (name != 'trusted')}{_SHORT_NAMES[name]}" for name in plan.goal.objectives
    )


def _pick(plan: Plan, trials: list[Trial], chosen: int | None) -> Trial | None:
    failed = [trial for trial in trials if trial.failed]
    if failed:
        warn(f"{len(failed)} of {len(trials)} trials failed. Trial {failed[0].number}: {failed[0].outcome['failure']}")
    if chosen is None:
        return plan.goal.pick(trials)
    if chosen >= len(trials) or trials[chosen].failed:
        raise InputError(f"--pick {chosen}: no such completed trial. The study has trials 0 to {len(trials) - 1}.")
    if not plan.goal.feasible(trials[chosen]):
        warn(f"Trial {chosen} fails the false-track guard, and is used only because --pick names it.")
    return trials[chosen]


def _conclude(
    name: str, plan: Plan, picked: Trial, trials: list[Trial], validation: list[Sequence], settings: Settings
) -> dict[str, Any]:
    start, best = plan.domain.start, plan.domain.start.updated(picked.point)
    counts = {key: value for key, value in picked.outcome.items() if key not in ("seconds", "lost_workers", "feasible")}
    lineage = [*(earlier for earlier in plan.setup["lineage"] if earlier != name), name]
    origin = {
        "study": name,
        "trial": picked.number,
        "lineage": lineage,
        "principal_only": plan.evaluator.principal_only,
    }
    best.save(settings.out / BEST, tuned=origin | counts)
    say(
        f"{name}: trial {picked.number} has {_counts(plan, picked)}; "
        f"estimated false share {100 * counts['false_share']:.2f} %."
    )
    result = {"trial": picked.number, "by_hand": settings.pick is not None, "params": best.flat()}
    if not trials[0].failed:
        say(f"  The starting values: {_counts(plan, trials[0])}; {100 * trials[0].outcome['false_share']:.2f} %.")
        result["tuning"] = compare(plan.evaluator, plan.evaluator.sequences, start, best, plan.goal.objectives)
    if validation:
        held_out = result["validation"] = compare(plan.evaluator, validation, start, best, plan.goal.objectives)
        for objective in plan.goal.objectives:
            verdict = "within the noise" if held_out[objective]["within_noise"] else "beyond the noise"
            say(
                f"  Validation, {_SHORT_NAMES[objective]}: {held_out['start'][objective]:,} "
                f"to {held_out['best'][objective]:,}, {verdict}."
            )
    say(f"Wrote {settings.out / BEST}.")
    return result


def _nothing_feasible(name: str, plan: Plan, trials: list[Trial]) -> str:
    finished = [trial for trial in trials if not trial.failed]
    if not finished:
        return f"Every trial of the {name} study failed, so there is no result. Mend the cause, and use another --out."
    limit = plan.goal.max_false_share or 0.0
    lowest = limit + min(max(plan.goal.constraints(trial).values()) for trial in finished)
    return (
        f"No feasible trial: none of the {name} study keeps its false share within {limit:g} "
        f"(the lowest is {lowest:.3f}), "
        f"so {BEST} was not written. Add trials, raise the S/N thresholds, or raise --max-false-share."
    )
