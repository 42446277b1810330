"""`tracker analyze`."""

import math
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from tracker.cli.options import Formats
from tracker.cli.shell import command, say, warn
from tracker.errors import InputError


class Toward(StrEnum):
    toward = "toward"
    away = "away"


def _value(help_text: str, metavar: str = "VALUE") -> Any:
    return Option(metavar=metavar, help=help_text)


@dataclass(frozen=True)
class PhysicsOptions:
    distance: Annotated[str | None, _value("To the nucleus, with its unit: '86 km'. Default: the labels'.")] = None
    pixel_scale: Annotated[str | None, _value("With its unit: '18.8 urad'. Default: the labels'.")] = None
    sun_distance: Annotated[str | None, _value("In au. Default: the labels'.")] = None
    solar_flux: Annotated[str | None, _value("In the filter at 1 au, W/m2/nm. Default for NAC F22: 1.565.")] = None
    flux_unit: Annotated[str | None, _value("Of pixel values or of a table's flux: 'W/m2/sr/nm'.", "UNIT")] = None
    reflectance: Annotated[str | None, _value("Of a particle, used as it is. Default: by the phase angle.")] = None
    phase_angle: Annotated[str | None, _value("Between Sun and camera. Default: the labels'.", "DEGREES")] = None
    phase_slope: Annotated[str | None, _value("Of the reflectance, mag per degree. Default: 0.04.")] = None
    phase_slope_err: Annotated[str | None, _value("Its 1 σ error. Default: 0.01.")] = None
    phase_curve: Annotated[str | None, _value("In place of a slope: rows of phase angle, reflectance.", "FILE")] = None
    reflectance_rel_err: Annotated[str | None, _value("For the systematic error: 0.3 is 30 %.", "SHARE")] = None
    density: Annotated[str | None, _value("Of a particle, kg/m3. Default: 533.")] = None
    density_rel_err: Annotated[str | None, _value("For the systematic error: 0.3 is 30 %.", "SHARE")] = None
    gm: Annotated[str | None, _value("Of the nucleus, m3/s2. Default: 666.2.")] = None
    nucleus_radius: Annotated[str | None, _value("With its unit. Default: '1650 m'.")] = None

    def given(self) -> dict[str, str]:
        given = {name: value for name, value in asdict(self).items() if value is not None}
        for name, example in (("distance", "km"), ("pixel_scale", "urad"), ("nucleus_radius", "km")):
            if name in given and given[name].rstrip()[-1:] in "0123456789.":  # km and m are both likely
                raise InputError(
                    f"--{name.replace('_', '-')} {given[name]}: add its unit, as in '{given[name]} {example}'."
                )
        return given


@command
def analyze(
    run_dir: Annotated[Path, Argument(metavar="RUN_DIR", help="A run folder.")] = Path("results/run"),
    out: Annotated[Path | None, _value("Default: RUN_DIR/analysis, which the report follows.", "DIR")] = None,
    *,
    physics: PhysicsOptions,
    pixels: Annotated[bool, Option("--pixels", help="Without a distance or a scale, stay in pixels.")] = False,
    box: Annotated[str | None, _value("Select tracks that start in this box, px.", "X0,Y0,X1,Y1")] = None,
    circle: Annotated[str | None, _value("Select tracks that start in this circle, px.", "X,Y,R")] = None,
    region: Annotated[Path | None, _value("Select tracks that start in this DS9 region.", "FILE")] = None,
    direction: Annotated[
        float | None, _value("Select tracks that move this way: 0 is right, 90 is up.", "DEGREES")
    ] = None,
    cone: Annotated[float, Option(min=0, max=180, metavar="DEGREES", help="To either side of --direction.")] = 45.0,
    acceleration: Annotated[Toward | None, Option(help="Select by acceleration, relative to the nucleus.")] = None,
    nucleus: Annotated[str | None, _value("Its centre, px. Default: the labels', else the mask's.", "X,Y")] = None,
    origin: Annotated[
        str | None, _value("Trace back to a circle, box or DS9 file. Default: the limb.", "REGION")
    ] = None,
    look_back: Annotated[float, Option(min=0, metavar="SECONDS", help="How far to trace back.")] = 3600.0,
    photometry: Annotated[bool, Option(help="Forced photometry, which needs the run's images.")] = True,
    aperture: Annotated[float, Option(min=1, max=30, metavar="PX", help="Its radius.")] = 3.0,
    flags: Annotated[Path | None, _value("Review flags. Default: RUN_DIR/flags.csv.", "FILE")] = None,
    formats: Formats = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Keep no copy of an earlier analysis.")] = False,
) -> None:
    """Derive speeds, accelerations, radii, masses and origins from a run, and sum up a selected group."""
    from tracker.detection.image_sequence import ImageSequence
    from tracker.loading import reopen
    from tracker.outputs.tracks import Tracks
    from tracker.outputs.writers import parse_formats
    from tracker.science import Physics, Selection, light_curves
    from tracker.science.request import FOLDER, Request, write_analysis
    from tracker.science.summary import describe

    region_file = str(region.resolve()) if region else None
    request = Request(
        Physics(**physics.given()),
        Selection(
            _numbers(box, "--box", 4),
            _numbers(circle, "--circle", 3),
            region_file,
            direction,
            cone,
            acceleration and acceleration.value,
        ),
        _numbers(nucleus, "--nucleus", 2),
        str(Path(origin).resolve())
        if origin and (Path(origin).exists() or "," not in origin)
        else _numbers(origin, "--origin", 3, 4),
        look_back,
        aperture if photometry else None,
        str(flags.resolve()) if flags else None,
        pixels,
    )
    extra_formats, tracks, curves = parse_formats(formats), Tracks.load(run_dir), None
    reviewed = request.read_flags(run_dir, tracks)
    replace(request, look_back=0.0).carry_out(tracks, reviewed, None)  # mistakes show before images are read
    if photometry and tracks.details["from_images"]:
        try:
            sequence = reopen(tracks.details)
        except InputError as error:
            raise InputError(f"Forced photometry needs the run's images (or add --no-photometry). {error}") from None
        assert isinstance(sequence, ImageSequence)
        curves = light_curves(tracks, sequence, aperture)
    analysis = request.carry_out(tracks, reviewed, curves)
    out = out or run_dir / FOLDER
    kept = write_analysis(analysis, request, tracks, out, extra_formats, overwrite)
    for label, value in describe(analysis.summary, analysis.physics):
        say(f"{label}: {value}")
    for note in analysis.notes:
        (warn if note in analysis.warnings else say)(note)
    say(f"Wrote {out}." + (f" The earlier analysis is kept in {kept}." if kept else ""))


def _numbers(text: str | None, option: str, *counts: int) -> tuple[float, ...] | None:
    if text is None:
        return None
    try:
        numbers = tuple(map(float, text.replace(",", " ").split()))
    except ValueError:
        numbers = ()
    if len(numbers) not in counts or not all(map(math.isfinite, numbers)):
        raise InputError(f"{option} {text}: give {' or '.join(map(str, counts))} numbers with commas between them.")
    return numbers
