"""`tracker run` and `tracker detect`."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from tracker.cli.options import (
    Formats,
    InputOptions,
    Inputs,
    Jobs,
    Overwrite,
    ParamsOptions,
    separate_inputs,
    worker_count,
)
from tracker.cli.shell import EXIT_BAD_INPUT, EXIT_FAILURE, command, complain, say, warn
from tracker.cli.summary import print_summary
from tracker.errors import InputError


@command
def run(
    inputs: Inputs = None,
    out: Annotated[Path, Option(metavar="DIR", help="The run folder; for several inputs, their parent.")] = Path(
        "results/run"
    ),
    *,
    parameters: ParamsOptions,
    auto: Annotated[
        bool, Option("--auto", help="Measure the sequence, choose the parameters that suit it, and refine.")
    ] = False,
    refine: Annotated[bool, Option("--refine", help="Find and score the tracks by likelihood.")] = False,
    jobs: Jobs = None,
    formats: Formats = None,
    overwrite: Overwrite = False,
    reading: InputOptions,
) -> None:
    """Track the particles of one or more sequences, and write a run folder for each."""
    params = parameters.load().updated({"refine.enabled": True} if refine else {})
    from tracker import pipeline
    from tracker.outputs.run_writer import SUMMARY, RunWriter
    from tracker.outputs.writers import parse_formats
    from tracker.scales.choice import given_values

    writer = RunWriter(pipeline.run, params, worker_count(jobs), overwrite, tuple(parse_formats(formats)))
    if auto:
        given = given_values(params, parameters.overrides)
        writer = replace(writer, choose=partial(pipeline.choose_params, given=given, jobs=writer.jobs))
    sources = separate_inputs(inputs)
    loaders = reading.loaders(sources)
    if len(sources) == 1:
        print_summary(writer.write(loaders[0](), out))
        say(f"Wrote {out}. For figures and the track viewer: python -m reports {out}")
        return
    summary = writer.write_many(dict(zip(inputs or [], loaders, strict=True)), out, _report_row)
    say(f"Wrote {out / SUMMARY}.")
    if (summary["status"] == "failed").any():
        raise typer.Exit(EXIT_FAILURE)
    if (summary["status"] == "bad input").any():
        raise typer.Exit(EXIT_BAD_INPUT)


def _report_row(row: dict) -> None:
    if row["message"]:
        complain(row["message"] if row["input"] in row["message"] else f"{row['input']}: {row['message']}")
        return
    status = "already done, skipped" if row["status"] == "skipped" else "done"
    say(
        f"{row['input']}: {status}; {row['trusted']:,} trusted tracks, "
        f"estimated false share {100 * row['false_share']:.2f} %"
    )
    if row["warnings"]:
        warn(f"{row['input']}: {row['warnings']}")


@command
def detect(
    inputs: Annotated[list[Path], Argument(metavar="INPUT", help="A folder of images.")],
    out: Annotated[Path, Option(metavar="FILE", help="The table: .csv, .csv.gz, .ecsv, .fits or .parquet.")] = Path(
        "results/detections.csv"
    ),
    *,
    parameters: ParamsOptions,
    jobs: Jobs = None,
    overwrite: Overwrite = False,
    reading: InputOptions,
) -> None:
    """Export the detections and a mask, as `run` reads them back.

    Positions are corrected for pointing, and stars are left out. For all of them as measured, add
    --set pointing.mode=off.
    """
    params, sources = parameters.load(), separate_inputs(inputs)
    from tracker.outputs.detection_export import detection_table
    from tracker.outputs.writers import RUN_UNITS, write_mask, write_table
    from tracker.pipeline import aligned_stage

    mask_path = out.with_name(f"{out.name.partition('.')[0]}_mask.fits.gz")
    if len(sources) > 1 or out.is_dir():
        raise InputError("'detect' takes one sequence, and a file name for --out.")
    for path in (out, mask_path):
        if path.exists() and not overwrite:
            raise InputError(f"{path}: exists. Choose another --out, or add --overwrite.")
    sequence = reading.loaders(sources)[0]()
    aligned = aligned_stage(params, sequence, worker_count(jobs))
    detections, table = aligned.detections, detection_table(aligned)
    mask = detections.field.mask(int(aligned.linker.cadence.principal[0, 0]))
    if mask is not None:
        write_mask(mask_path, mask)
    write_table(
        out, table, {name: unit for name, unit in RUN_UNITS.items() if table.get(name, table["x"]).dtype.kind == "f"}
    )
    for warning in sequence.warnings + detections.warnings + aligned.pointing.warnings:
        warn(warning)
    arguments = out if mask is None else f"{out} --mask {mask_path}"
    say(f"Wrote {table['x'].count():,} detections. To track them: python -m tracker run {arguments}")
