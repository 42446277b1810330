"""Tune the tracker for a sequence, track it with the best parameters, and write a report.

The input is measured first, as with --auto. Three short studies then tune the paper's method: its principal
parameters, its extended parameters and its S/N thresholds. A fourth tunes the refined run, and that run is made.

--trials and --sampler apply to the first and the third study. The other two try every point of their grids.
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
