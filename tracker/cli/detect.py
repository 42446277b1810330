"""`tracker detect`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tracker.cli.options import InputOptions, Jobs, Overwrite, ParamsOptions, separate_inputs, worker_count
from tracker.cli.shell import command, say, warn
from tracker.errors import InputError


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
