"""The report and the track viewer of a run folder."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from reports import flow_figure, image_figures, statistics_figures, track_figures
from reports.pages import Drawing, ShownFigure, publish, write_page
from reports.scene.backdrop import Backdrop, Stacker
from reports.scene.run import RunScene, analysis_for_pictures, images_of
from reports.scene.shading import ShadedFrame
from reports.storage import is_study_folder
from reports.style import figure_style
from reports.viewer.cutouts import Cutouts
from reports.viewer.page import write_viewer
from reports.viewer.reel import Reel
from tracker.data.arrays import Floats, Ints
from tracker.data.sequence import Sequence
from tracker.detection.cleaning import CleanedFrame
from tracker.detection.image_sequence import ImageSequence
from tracker.outputs.run_folder import read_stack
from tracker.outputs.tracks import Tracks
from tracker.science import light_curves
from tracker.science.photometry import APERTURE_RADIUS
from tracker.science.request import Request
from tracker.science.summary import describe

FIGURES = "run_figures"
# The report's figures in its order, by the name of their files. Each is None for a run that has nothing to show in it.
DRAWINGS: dict[str, Callable[[RunScene], Drawing | None]] = {
    "tracks": track_figures.tracks_drawing,
    "flow": flow_figure.flow_drawing,
    "directions": statistics_figures.direction_drawing,
    "selection": track_figures.selection_drawing,
    "group": statistics_figures.group_drawing,
    "quality": statistics_figures.quality_drawing,
    "cleaning": image_figures.cleaning_drawing,
    "pointing": image_figures.pointing_drawing,
}


def write_run_report(folder: Path, sequence: Sequence | None = None) -> Path:
    """Write report.html, its figures and viewer.html. The selection is that of the latest `tracker analyze`."""
    tracks = Tracks.load(folder)
    request, warnings = Request.stored_in(folder, tracks) or Request(allow_pixels=True), list(tracks.warnings)
    flags, images = request.read_flags(folder, tracks), images_of(tracks, sequence, warnings)
    curves, cutouts, reel = None, None, None
    if images:
        cutouts, reel = Cutouts(tracks), Reel(tracks)
        curves, backdrop = _pass_through_frames(tracks, images, request.aperture or APERTURE_RADIUS, cutouts, reel)
    else:
        backdrop = Backdrop.without_images(tracks, read_stack(folder))
    analysis = analysis_for_pictures(tracks, request, flags, curves if request.aperture else None, warnings)
    scene = RunScene(folder, tracks, analysis, backdrop, images)
    write_viewer(folder / "viewer.html", scene, flags, curves, cutouts, reel)
    return write_page(
        folder / ("run_report.html" if is_study_folder(folder) else "report.html"),
        "run.html",
        tracks=tracks,
        details=tracks.details,
        counts=tracks.counts,
        summary=describe(analysis.summary, analysis.physics),
        notes=analysis.notes,
        warnings=warnings,
        figures=_figures(scene, folder / FIGURES),
    )


def _pass_through_frames(
    tracks: Tracks, images: ImageSequence, aperture: float, cutouts: Cutouts, reel: Reel
) -> tuple[pd.DataFrame, Backdrop]:
    """Each frame is read and cleaned once, for the light curves and all pictures."""
    stacker = Stacker(tracks)

    def show(frame: int, cleaned: CleanedFrame) -> None:
        shaded = ShadedFrame.of(cleaned)
        stacker.add(frame, shaded)
        reel.add(frame, shaded)

    def visit(frame: int, cleaned: CleanedFrame, rows: Ints, xy: Floats) -> None:
        cutouts.add(frame, cleaned, rows, xy)
        show(frame, cleaned)

    curves = light_curves(tracks, images, aperture, visit)
    for frame in sorted(set(range(len(tracks.frames))) - {*reel.pictures, *tracks.details["frames_left_out"]}):
        show(frame, images.clean(frame, tracks.params.detection))  # no track is in view there
    return curves, stacker.backdrop()


def _figures(scene: RunScene, folder: Path) -> list[ShownFigure]:
    shown = []
    with figure_style(powers_of_ten=False):
        for name, draw in DRAWINGS.items():
            if drawing := draw(scene):
                shown.append(publish(drawing.figure, folder / name, drawing.title, drawing.caption))
            else:  # an earlier report may have had it
                for suffix in ("png", "pdf"):
                    (folder / f"{name}.{suffix}").unlink(missing_ok=True)
    return shown
