"""The paper's stages in order (principal, extended, thresholds), then a refined run with the best parameters.

--trials and --sampler apply to the first and the third stage; the second always tries its whole grid.
"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from studies import extended, principal, thresholds
from studies.cli import StudyOptions
from studies.design import Design, Settings
from tracker.cli.options import InputOptions, ParamsOptions
from tracker.cli.shell import say, start_command
from tracker.cli.summary import print_summary
from tracker.errors import InputError

if TYPE_CHECKING:
    from search_spaces import SearchSpace
    from tracker.data.sequence import Sequence
    from tracker.params import Params

STAGES = (principal.DESIGN, extended.DESIGN, thresholds.DESIGN)
_STAGE_OF_SECTION = {"extended": "extended", "detection": "thresholds"}  # other sections go to the first


def all_stages(options: StudyOptions, parameters: ParamsOptions, reading: InputOptions) -> None:
    settings = options.settings(parameters)
    if settings.pick is not None:
        raise InputError("--pick names a trial of one study. Use it with studies.principal, for example.")
    from reports.storage import Storage
    from reports.study_report import write_study_report
    from studies.runner import run_study
    from studies.search.plan import BEST, NothingToTuneError

    spaces = {design.name: _stage_space(design, settings.space) for design in STAGES}
    sequences, validation = options.sequences(reading)
    stage, best = replace(settings, report=False), None
    try:
        for design in STAGES:
            if design is extended.DESIGN and best and not best.extended.enabled:
                continue
            chosen = replace(stage, trials=None, sampler=None) if design is extended.DESIGN else stage
            try:
                best = run_study(design, sequences, chosen, validation, spaces[design.name]).params
            except NothingToTuneError as reason:
                say(f"Skipped: {str(reason).removesuffix(' Leave this study out.')}")
            else:
                stage = replace(stage, params=settings.out / BEST, overrides={})
        assert best is not None
        _write_refined_runs(best, sequences, settings)
    finally:
        if best is not None:
            say(f"Report: {write_study_report(Storage.of(settings.out, settings.storage))}")


def _stage_space(design: Design, path: Path | None) -> "SearchSpace":
    """The stage's share of the user's space; the built-in one where that has nothing to vary."""
    from search_spaces import load_space

    built_in = design.search_space()
    if path is None:
        return built_in
    own = load_space(path)
    axes = {
        name: axis
        for name, axis in own.axes.items()
        if _STAGE_OF_SECTION.get(name.partition(".")[0], "principal") == design.name
    }
    return own.with_axes(axes or {name: axis for name, axis in built_in.axes.items() if name not in own.fixed})


def _write_refined_runs(best: "Params", sequences: "list[Sequence]", settings: Settings) -> None:
    from reports.run_report import write_run_report
    from tracker.outputs.run_writer import RunWriter
    from tracker.pipeline import run

    # These folders belong to the study, and follow its best parameters. Review flags in them stay.
    writer = RunWriter(run, best.updated({"refine.enabled": True}), settings.jobs, overwrite=True)
    for number, sequence in enumerate(sequences, start=1):
        folder = settings.out / ("run" if number == 1 else f"run_{number}")
        print_summary(writer.write(sequence, folder))
        say(f"Run report: {write_run_report(folder, sequence)}")


if __name__ == "__main__":
    start_command(all_stages, "studies", __doc__)
