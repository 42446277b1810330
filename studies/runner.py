"""The one runner behind all studies: this process proposes and records, and workers evaluate."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from reports.importances import write_importances
from reports.storage import Storage
from reports.stored_study import GUARDED_SHARES, read_studies, read_study
from search_spaces import SearchSpace
from search_spaces.domain import Domain
from studies.advice.importances import plan_experiment
from studies.advice.profiles import ends_of
from studies.advice.summary import advise, doubts, planting_doubts
from studies.conductor import conducting
from studies.design import DEFAULT_BATCH_SIZE, Design, Settings
from studies.execution.workers import Workers
from studies.results import Conclusion, say_result
from studies.search.conclusion import comparisons, pick_trial, start_unless_clearly_beaten, why_nothing_is_feasible
from studies.search.measuring import MOST_PLAIN_WORK, THRESHOLDS, TOO_SLOW
from studies.search.plan import Plan, make_plan
from studies.search.resuming import counts_differ_from_the_releases, why_not_resumable
from studies.search.trials import Trial
from studies.storage.trial_store import TrialStore, exclusive_store
from tracker.cli.shell import say, warn
from tracker.data.sequence import Sequence
from tracker.detection.image_sequence import ImageSequence
from tracker.errors import FailureError, InputError, LimitError
from tracker.params import Params
from tracker.pipeline import aligned_stage


@dataclass(frozen=True)
class StudyResult:
    """What `run_study` returns.

    Attributes
    ----------
    trials : list
        Every trial, in order. Each has a ``number``, a ``point`` with the values that it tried, and an ``outcome``
        with its counts and its ``"false_share"`` (0 to 1). That share is NaN if the trial was not checked on decoys.
    picked : Trial
        The best trial, or the one that the settings name.
    params : tracker.Params
        The complete parameters of the picked trial, as in best.toml.
    """

    trials: list[Trial]
    picked: Trial
    params: Params


def run_study(
    design: Design,
    sequences: list[Sequence],
    settings: Settings,
    validation: list[Sequence] | None = None,
    space: SearchSpace | None = None,
) -> StudyResult:
    """Run a study or continue it, and write best.toml and the report into its folder.

    Parameters
    ----------
    design : Design
        Which study to run, such as ``studies.principal.DESIGN``.
    sequences : list of tracker.Sequence
        The sequences to tune on. Their counts are summed.
    settings : Settings
        The study folder, the number of trials, and the other options.
    validation : list of tracker.Sequence or None
        Other sequences, on which the starting values and the picked ones are compared in the end.
    space : search_spaces.SearchSpace or None
        A search space in place of the one that `settings` or `design` gives.

    Returns
    -------
    StudyResult
        The trials, the picked one, and its parameters.

    Raises
    ------
    tracker.InputError
        If the folder holds a study that cannot be continued with these inputs and settings.
    RuntimeError
        If every trial failed or had too many false tracks.

    Examples
    --------
    This short study runs on the built-in simulated sequence, and skips all extra runs.

    >>> import tracker
    >>> from studies import principal
    >>> from studies.design import Settings
    >>> from studies.runner import run_study
    >>> settings = Settings(out="study", trials=2, importance_runs=0, advice=False, report=False)
    >>> result = run_study(principal.DESIGN, [tracker.load()], settings)
    principal: 2 trials...
    >>> result.params == tracker.Params.load("study/best.toml")
    True
    """
    validation = validation or []
    if space is None and settings.space is not None:
        space = design.search_space(settings.space)
    refuse_tuned_validation(sequences, validation)
    storage = Storage.of(settings.out, settings.storage)
    with exclusive_store(storage, design.name) as store:
        plan = make_plan(design, settings, space, sequences, store.stored_setup())
        if measured := plan.setup["measured"]:
            say("\n".join(measured["summary"]))
            if measured["plain_work"] > MOST_PLAIN_WORK and not plan.domain.start.refine.enabled:
                warn(f"{TOO_SLOW} 'python -m studies.refined --auto' suits it better.")
        check_inputs(plan.domain, sequences, validation, settings.jobs)
        prepare_store(store, plan, settings)
        # A batch of trials and as many extra runs: more workers than that would mostly wait.
        jobs = min(settings.jobs, 2 * max(plan.setup["batch_size"] or plan.total, DEFAULT_BATCH_SIZE))
        with Workers(sequences, replace(settings, jobs=jobs)) as workers:
            conclusion = carry_out(plan, store, workers, settings, validation)
            if conclusion.result:
                conclusion.save(settings.out)
            begin_findings(storage, settings, workers)()
    if not conclusion.result:
        raise FailureError(why_nothing_is_feasible(plan, conclusion.trials))
    trials, picked = conclusion.trials, conclusion.picked
    unknown = {name: math.nan for name in ("false_tracks", *GUARDED_SHARES) if name in picked.outcome}
    shown = [trial if trial.failed else replace(trial, outcome=unknown | trial.outcome) for trial in trials]
    return StudyResult(shown, picked, conclusion.params)


def begin_findings(storage: Storage, settings: Settings, workers: Workers) -> Callable[[], None]:
    """Write importances.csv, and have the workers draw the report's figures. Returns what finishes the report."""
    if not settings.report:
        write_importances(storage.folder, read_studies(storage))
        return lambda: None
    from reports.study_report import begin_study_report

    finish = begin_study_report(storage, workers.map)
    return lambda: say(f"Report: {finish()}")


def refuse_tuned_validation(sequences: list[Sequence], validation: list[Sequence]) -> None:
    for sequence in validation:
        if sequence.fingerprint in {tuned.fingerprint for tuned in sequences}:
            raise InputError(
                f"--validate {sequence.name}: the study is tuned on this sequence. Validate on another one."
            )


def check_inputs(domain: Domain, sequences: list[Sequence], validation: list[Sequence], jobs: int) -> None:
    """Bad input shows here, and not as a row of failed trials."""
    _search_images(domain, sequences, jobs)
    for sequence in sequences + validation:
        aligned = aligned_stage(domain.start, sequence, jobs)
        for warning in sequence.warnings + aligned.detections.warnings + aligned.pointing.warnings:
            warn(warning)


def _search_images(domain: Domain, sequences: list[Sequence], jobs: int) -> None:
    """Once here, and not in every worker."""
    lowest = {name: ends_of(axis)[0] for name, axis in domain.space.axes.items() if name in THRESHOLDS}
    for sequence in sequences:
        if lowest and isinstance(sequence, ImageSequence):
            with suppress(LimitError):  # a trial that deep fails by itself
                sequence.detect(domain.start.updated(lowest).detection, jobs)


def _prepare_planted(plan: Plan, validation: list[Sequence], jobs: int) -> None:
    plan.planted_in(validation, jobs)  # one that cannot be planted in shows before the trials
    if copies := [copy for planted in plan.planted for copy in planted.sequences]:
        n_planted = plan.setup["planting"]["particles"]
        say(f"{plan.design.name}: planted {n_planted:,} particles in {len(copies)} copies of the input.")
        _search_images(plan.domain, copies, jobs)
        for copy in copies:
            aligned_stage(plan.domain.start, copy, jobs)


def prepare_store(store: TrialStore, plan: Plan, settings: Settings, *, follows_another: bool = False) -> None:
    """Make it ready for the plan. A stage that follows another starts anew when that one has a new result."""
    stored = store.stored_setup()
    why = stored and why_not_resumable(stored, plan.setup, list(plan.sequences))
    if why and not settings.overwrite:
        if not follows_another:
            raise InputError(
                f"{settings.out}: the {store.name} study there cannot be resumed, since {why}. "
                "Choose another --out, or add --overwrite to start this study anew."
            )
        say(f"{store.name}: starts anew, since {why}. The database keeps its trials as '{store.set_aside()}'.")
    if stored is None or why:
        store.begin(plan.goal)
    elif stored["format_version"] == 1 and counts_differ_from_the_releases(plan):
        warn(
            f"{settings.out}: release 0.1.0 made the trials of the {store.name} study, and their values may give other "
            "counts now. Old and new trials then cannot be compared. To run all trials again, choose another --out."
        )


def carry_out(
    plan: Plan, store: TrialStore, workers: Workers, settings: Settings, validation: list[Sequence]
) -> Conclusion:
    """Run what the store lacks, and record the result there."""
    name, trials = store.name, store.trials()
    store.set_setup(plan.setup)
    if not trials:
        say(f"{name}: {plan.total} trials ({plan.setup['sampler']}).")
    elif len(trials) < plan.total:
        say(f"{name}: resuming at trial {len(trials)} of {plan.total}.")
    _prepare_planted(plan, validation, settings.jobs)
    workers.start(plan.planted)
    result: dict[str, Any] = {}
    experiment = plan_experiment(plan, settings.importance_runs, plan.design.importance_blocks)
    with conducting(plan, store, workers) as conductor:
        conductor.run_trials(trials, meanwhile=experiment.requests if experiment else [])
        if experiment:
            store.study.set_user_attr("importances", experiment.importances(trials, conductor.measure))
        unchecked = [trial.number for trial in trials if not trial.checked and not trial.failed]
        picked = pick_trial(plan.goal, trials, settings.pick, conductor.measure)
        if picked is not None and settings.pick is None and plan.design.refines:
            picked = start_unless_clearly_beaten(plan.goal, trials[0], picked, conductor.measure)
        if picked is not None:
            best = plan.domain.start.updated(picked.point)
            result = {"trial": picked.number, "by_hand": settings.pick is not None, "params": best.flat()}
            result |= comparisons(plan, trials[0], picked, validation, conductor.measure, settings.jobs)
            if settings.advice:
                result |= advise(plan, trials, picked, conductor.measure)
            result["doubts"] = doubts(plan, picked, result) + planting_doubts(plan, trials[0], picked)
    store.study.set_user_attr("late_checks", {n: trials[n].outcome for n in unchecked if trials[n].checked})
    store.study.set_user_attr("result", result)
    conclusion = Conclusion(plan, trials, result)
    if result:
        say_result(conclusion, read_study(store.study, store.where))
    return conclusion
