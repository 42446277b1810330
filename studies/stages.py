"""Several studies in a row, each from the best of the one before, and the run that they lead to."""

from dataclasses import replace
from pathlib import Path

from reports.storage import Storage
from search_spaces import SearchSpace, load_space
from studies import extended, principal, thresholds
from studies.delivery import write_runs
from studies.design import Settings
from studies.execution.workers import Workers
from studies.runner import carry_out, check_inputs, prepare_store, refuse_tuned_validation, write_findings
from studies.search.conclusion import why_nothing_is_feasible
from studies.search.plan import NothingToTuneError, make_plan
from studies.search.start import Start
from studies.storage.trial_store import exclusive_store
from tracker.cli.shell import say
from tracker.data.sequence import Sequence
from tracker.errors import FailureError

STAGES = (principal.DESIGN, extended.DESIGN, thresholds.DESIGN)
_STAGE_OF_SECTION = {"extended": "extended", "detection": "thresholds"}  # other sections go to the first


def stage_spaces(path: Path | None) -> dict[str, SearchSpace]:
    """Each stage's share of the user's space; the built-in one where that has nothing to vary."""
    spaces = {design.name: design.search_space() for design in STAGES}
    if path is None:
        return spaces
    own = load_space(path)
    for stage, built_in in spaces.items():
        axes = {n: a for n, a in own.axes.items() if _STAGE_OF_SECTION.get(n.partition(".")[0], "principal") == stage}
        spaces[stage] = own.with_axes(axes or {n: axis for n, axis in built_in.axes.items() if n not in own.fixed})
    return spaces


def run_stages(
    sequences: list[Sequence], settings: Settings, validation: list[Sequence], spaces: dict[str, SearchSpace]
) -> None:
    """best.toml changes only once the last stage has ended."""
    refuse_tuned_validation(sequences, validation)
    storage, last = Storage.of(settings.out, settings.storage), None
    with exclusive_store(storage, *spaces) as first_store, Workers(sequences, settings) as workers:
        for design in STAGES:
            if design is extended.DESIGN and last and not last.params.extended.enabled:
                continue
            store, start = first_store.sibling(design.name), last and Start(last.params, last.lineage)
            own = replace(settings, trials=None, sampler=None) if design is extended.DESIGN else settings
            try:
                plan = make_plan(design, own, spaces[design.name], sequences, store.stored_setup(), start)
            except NothingToTuneError as reason:
                say(f"Skipped: {str(reason).removesuffix(' Leave this study out.')}")
                continue
            if last is None:
                check_inputs(plan.domain.start, sequences + validation, settings.jobs)
            prepare_store(store, plan, own, follows_another=last is not None)
            last = carry_out(plan, store, workers, own, validation)
            if not last.result:
                write_findings(storage, settings, workers)
                raise FailureError(why_nothing_is_feasible(design.name, plan.goal, last.trials))
        assert last is not None
        last.save(settings.out)
        try:
            params = last.params.updated({"refine.enabled": True})
            write_runs(params, sequences, settings.out, settings.jobs, last.result["doubts"])
        finally:
            write_findings(storage, settings, workers)
