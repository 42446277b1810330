"""Measure the input, tune the paper's method in three stages, tune the refined run, and make that run.

--auto is always on. --trials and --sampler apply to the principal and the thresholds stage; the extended and the
refined stage try their whole grids.
"""

from studies.cli import StudyOptions
from tracker.cli.options import InputOptions, ParamsOptions
from tracker.cli.shell import start_command
from tracker.errors import InputError


def all_stages(options: StudyOptions, parameters: ParamsOptions, reading: InputOptions) -> None:
    settings = options.settings(parameters)
    if settings.pick is not None:
        raise InputError("--pick names a trial of one study. Use it with studies.principal, for example.")
    from search_spaces import load_space
    from studies.stages import run_stages

    space = load_space(settings.space) if settings.space else None
    sequences, validation = options.sequences(reading)
    run_stages(sequences, settings, validation, space)


if __name__ == "__main__":
    start_command(all_stages, "studies", __doc__)
