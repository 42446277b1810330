"""The paper's stages in order (principal, extended, thresholds), then a refined run with the best parameters.

--trials and --sampler apply to the first and the third stage; the second always tries its whole grid.
"""

from studies.cli import StudyOptions
from tracker.cli.options import InputOptions, ParamsOptions
from tracker.cli.shell import start_command
from tracker.errors import InputError


def all_stages(options: StudyOptions, parameters: ParamsOptions, reading: InputOptions) -> None:
    settings = options.settings(parameters)
    if settings.pick is not None:
        raise InputError("--pick names a trial of one study. Use it with studies.principal, for example.")
    from studies.stages import run_stages, stage_spaces

    spaces = stage_spaces(settings.space)
    sequences, validation = options.sequences(reading)
    run_stages(sequences, settings, validation, spaces)


if __name__ == "__main__":
    start_command(all_stages, "studies", __doc__)
