"""The options that all studies share. Heavy imports wait until a study runs."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from studies.design import DEFAULT_BATCH_SIZE, DEFAULT_FALSE_SHARE, SAMPLERS, Design, Settings
from tracker.cli.options import InputOptions, Inputs, Jobs, ParamsOptions, separate_inputs, worker_count
from tracker.cli.shell import start_command
from tracker.data.objectives import objective_names
from tracker.errors import InputError

if TYPE_CHECKING:
    from tracker.data.sequence import Sequence

Sampler = StrEnum("Sampler", SAMPLERS)  # type: ignore[misc]
Objective = StrEnum("Objective", {name: name for name in objective_names()})  # type: ignore[misc]
_DEFAULT_OBJECTIVE = Objective(Settings.objective)


@dataclass(frozen=True)
class StudyOptions:
    inputs: Inputs = None
    out: Annotated[Path, Option(metavar="DIR", help="The study folder.")] = Settings.out
    trials: Annotated[int | None, Option(min=1, metavar="N", help="Trials in all, with those already done.")] = None
    jobs: Jobs = None
    auto: Annotated[
        bool,
        Option("--auto", help="Measure the input, start from the values that suit it, and scale the ranges to them."),
    ] = False
    seed: Annotated[int, Option(min=0, metavar="N", help="Of the sampler and the decoy.")] = 0
    space: Annotated[Path | None, Option(metavar="FILE", help="Search space (TOML).")] = None
    sampler: Annotated[Sampler | None, Option(case_sensitive=False, help="Default: the study's own.")] = None
    objective: Annotated[Objective, Option(help="The counts to maximise; 'trusted' turns refinement on.")] = (
        _DEFAULT_OBJECTIVE
    )
    max_false_share: Annotated[
        str, Option(metavar="SHARE|off", help="Largest estimated false share of a feasible trial.")
    ] = str(DEFAULT_FALSE_SHARE)
    validate: Annotated[
        list[Path] | None, Option(metavar="INPUT", help="Score start and best on this too; may be repeated.")
    ] = None
    pick: Annotated[int | None, Option(min=0, metavar="TRIAL", help="Write this trial to best.toml.")] = None
    importance_runs: Annotated[
        int | None, Option(min=0, metavar="N", help="Runs that measure the importances, besides --trials; 0 for none.")
    ] = None
    advice: Annotated[bool, Option(help="Find how far each parameter may move, and which can keep their start.")] = True
    batch_size: Annotated[
        int, Option(min=1, metavar="N", help="Trials proposed at once; raise it for more workers.")
    ] = DEFAULT_BATCH_SIZE
    time_limit: Annotated[float | None, Option(min=0.001, metavar="SECONDS", help="For each trial.")] = None
    scheduler: Annotated[str | None, Option(metavar="tcp://HOST:PORT", help="A Dask scheduler.")] = None
    storage: Annotated[str | None, Option(metavar="URL", help="A PostgreSQL database, in place of study.db.")] = None
    overwrite: Annotated[bool, Option("--overwrite", help="Start anew a study that cannot be resumed.")] = False

    def settings(self, parameters: ParamsOptions) -> Settings:
        parameters.load()  # a mistake in them shows before any input is read
        shared = {name: getattr(self, name) for name in vars(self).keys() & Settings.__dataclass_fields__.keys()}
        converted: dict[str, Any] = {
            "jobs": worker_count(self.jobs),
            "sampler": self.sampler and self.sampler.value,
            "objective": self.objective.value,
            "max_false_share": _share(self.max_false_share),
        }
        return Settings(**shared | converted, params=parameters.params, overrides=parameters.overrides)

    def sequences(self, reading: InputOptions) -> "tuple[list[Sequence], list[Sequence]]":
        """Those to tune on, and those to validate on."""
        sources = separate_inputs(self.inputs)
        loaded = [load() for load in reading.loaders([*sources, *(self.validate or [])])]
        return loaded[: len(sources)], loaded[len(sources) :]


def _share(text: str) -> float | None:
    if text.lower() in ("off", "none"):
        return None
    try:
        if 0 <= float(text) <= 1:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"--max-false-share {text}: give a share from 0 to 1 (0.02 is 2 %), or 'off'.")


def run_design(design: Design, options: StudyOptions, parameters: ParamsOptions, reading: InputOptions) -> None:
    settings = options.settings(parameters)
    from studies.runner import run_study

    space = design.search_space(settings.space) if settings.space else None  # a mistake shows before any input is read
    sequences, validation = options.sequences(reading)
    run_study(design, sequences, settings, validation, space)


def start_study(design: Design, description: str | None) -> None:
    """The command of a study that has no options of its own."""

    def study(options: StudyOptions, parameters: ParamsOptions, reading: InputOptions) -> None:
        run_design(design, options, parameters, reading)

    start_command(study, f"studies.{design.name}", description)
