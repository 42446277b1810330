"""The report and the track viewer of a run folder."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from reports import image_figures, statistics_figures
from reports.backdrop import Backdrop
from reports.pages import ShownFigure, figure_style, publish, write_page
from reports.storage import is_study_folder
from reports.viewer import Cutouts, write_viewer
from tracker.data.sequence import Sequence
from tracker.detection.image_sequence import ImageSequence
from tracker.errors import InputError
from tracker.loading import reopen
from tracker.outputs.run_folder import read_stack
from tracker.outputs.tracks import Tracks
from tracker.pipeline import detection_stage
from tracker.science import Analysis, light_curves
from tracker.science.photometry import APERTURE_RADIUS
from tracker.science.request import Request
from tracker.science.summary import describe

FIGURES = "run_figures"


def write_run_report(folder: Path, sequence: Sequence | None = None) -> Path:
    """Write report.html, its figures and viewer.html. The selection is that of the latest `tracker analyze`."""
    tracks = Tracks.load(folder)
    request, warnings = Request.stored_in(folder, tracks) or Request(allow_pixels=True), list(tracks.warnings)
    flags, curves, cutouts = request.read_flags(folder, tracks), None, None
    if sequence is None and tracks.details["from_images"]:
        try:
            sequence = reopen(tracks.details)
        except InputError as error:
            warnings.append(f"Cut-outs, forced photometry and the cleaning stages are left out: {error}")
    images = sequence if isinstance(sequence, ImageSequence) else None
    if images:
        cutouts = Cutouts(tracks)
        curves = light_curves(tracks, images, request.aperture or APERTURE_RADIUS, cutouts)
    analysis = _analysis(tracks, request, flags, curves if request.aperture else None, warnings)
    backdrop = Backdrop.of(tracks, read_stack(folder))
    write_viewer(folder / "viewer.html", backdrop, curves, cutouts, flags)
    with figure_style():
        figures = _figures(backdrop, analysis, images, folder / FIGURES)
    return write_page(
        folder / ("run_report.html" if is_study_folder(folder) else "report.html"),
        "run.html",
        tracks=tracks,
        details=tracks.details,
        counts=tracks.counts,
        summary=describe(analysis.summary, analysis.physics),
        notes=analysis.notes,
        warnings=warnings,
        figures=figures,
    )


def _analysis(
    tracks: Tracks, request: Request, flags: pd.DataFrame | None, curves: pd.DataFrame | None, warnings: list[str]
) -> Analysis:
    try:
        request.physics.with_labels(tracks).flux_per_value(tracks.frames.camera.filter)
    except InputError as error:
        warnings.append(f"Radii are left out. {error} (Options of 'python -m tracker analyze'.)")
        request = replace(request, physics=replace(request.physics, flux_unit="adu"))
    return request.carry_out(tracks, flags, curves)


def _figures(backdrop: Backdrop, analysis: Analysis, images: ImageSequence | None, folder: Path) -> list[ShownFigure]:
    tracks, particles = backdrop.tracks, analysis.particles
    accepted = particles["track_id"][particles["accepted"]]
    behind = "the maximum of the cleaned frames" if tracks.details["from_images"] else "the dust field"
    drawn = {
        "tracks": (
            image_figures.tracks_figure(backdrop, accepted),
            "Trusted tracks",
            f"Coloured by time, over {behind}.",
        )
    }
    if images:
        frame = tracks.reference_frame
        cleaning = image_figures.cleaning_figure(
            backdrop, images.clean(frame, tracks.params.detection), detection_stage(tracks.params, images), frame
        )
        drawn["cleaning"] = (
            cleaning,
            "Cleaning and detection",
            f"Frame {frame} ({tracks.frames.labels[frame]}). Dark is bright.",
        )
    if tracks.pointing is not None:
        drawn["pointing"] = (
            image_figures.pointing_figure(backdrop),
            "Stars and pointing",
            "Sources taken out before tracking, and each frame's offset (raw minus corrected) with its 1 σ error.",
        )
    if len(particles):
        drawn["quality"] = (
            statistics_figures.quality_figure(tracks, analysis),
            "Trusted and other tracks",
            "Every track on the decoy is false.",
        )
    if len(accepted):
        drawn["directions"] = (
            statistics_figures.direction_figure(analysis),
            "Directions",
            "As in the images above: 0° is to the right, 90° is up.",
        )
    if particles["selected"].any():
        drawn["selection"] = (
            statistics_figures.selection_figure(backdrop, analysis),
            "The selected group",
            "Choose it with the options of 'python -m tracker analyze'. "
            "Origins are where tracks, followed back, meet the limb or the chosen region.",
        )
        drawn["group"] = (
            statistics_figures.group_figure(analysis),
            "Its speeds, accelerations and sizes",
            "Values beyond an axis count in its outer bins.",
        )
    for outdated in folder.glob("*.p[nd][gf]"):
        if outdated.stem in {"cleaning", "pointing", "quality", "directions", "selection", "group"} - drawn.keys():
            outdated.unlink()
    return [publish(figure, folder / name, title, caption) for name, (figure, title, caption) in drawn.items()]
