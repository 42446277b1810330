"""Forced photometry: each track's flux at its fitted position in every frame, detected there or not."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from tracker.data.arrays import Floats, Ints, from_first_to_last
from tracker.detection.cleaning import CleanedFrame
from tracker.detection.image_sequence import ImageSequence
from tracker.detection.photometry import aperture_fluxes
from tracker.outputs.tracks import Tracks
from tracker.science.filters import frames_by_filter
from tracker.science.trajectories import fitted_positions

APERTURE_RADIUS = 3.0  # px
_WIDE_APERTURE = 2.0  # times as wide: it holds nearly all of a source, and calibrates the narrow one
_CALIBRATION_SNR, _FEWEST_CALIBRATORS = 15.0, 20
_OUTLIER_SIGMAS = 5.0  # a passing star or a cosmic ray

FrameVisitor = Callable[[int, CleanedFrame, Ints, Floats], None]


def light_curves(
    tracks: Tracks, sequence: ImageSequence, radius: float = APERTURE_RADIUS, visit: FrameVisitor | None = None
) -> pd.DataFrame:
    """Measure each track's flux at its fitted position in every frame, whether it was detected there or not.

    Parameters
    ----------
    tracks
        A run on images.
    sequence
        Those images, from `tracker.load`.
    radius
        Of the aperture, px. It is never smaller than `detection.psf_fwhm`.
    visit
        Is called with each frame's number, the cleaned frame, the rows of `tracks.table` in view,
        and their positions (raw px).

    Returns
    -------
    pandas.DataFrame
        A row per track and frame in which it lies in the dust field: `track_id`, `frame`, `time` (s), `x_raw` and
        `y_raw` (px), `flux` and `flux_err` (sums of pixel values), `detected`, `averaged` and, if there are several,
        `filter`. `averaged` marks the rows that enter the mean flux: those of the principal part and those between
        the first and last detection. Further out the position is a guess, and a miss would count as darkness.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import tracker
    >>> from tracker.science import light_curves
    >>> from tracker.simulation.images import simulate_images
    >>> from tracker.simulation.settings import SceneSettings
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     simulate_images(Path(folder), SceneSettings.preset("stp095", size=128, distance_km=200))
    ...     sequence = tracker.load(folder)
    ...     curves = light_curves(tracker.run({"pointing.mode": "off"}, sequence), sequence)
    >>> bool(curves["flux"][curves["detected"]].median() > 0)
    True
    """
    frames, table, positions = tracks.frames, tracks.table, fitted_positions(tracks)
    assert frames.principal is not None
    radius = max(radius, tracks.params.detection.psf_fwhm or 0.0)  # or even the wide aperture would lose light
    detected = np.zeros(positions.shape[:2], bool)
    detected[pd.Index(table["track_id"]).get_indexer(tracks.points["track_id"]), tracks.points["frame"]] = True
    spanned = from_first_to_last(detected)
    exposure = np.zeros(len(frames)) if frames.exposure is None else np.nan_to_num(frames.exposure)
    velocity, acceleration, t0 = (
        table[["vx", "vy"]].to_numpy(),
        table[["ax", "ay"]].to_numpy(),
        table[["t0"]].to_numpy(),
    )
    measured = np.full((*detected.shape, 3), np.nan)
    in_view = tracks.dust_field.contains(np.arange(len(frames)), positions[..., 0], positions[..., 1])
    in_view |= detected & np.isfinite(positions[..., 0])
    for frame in map(int, np.flatnonzero(in_view.any(axis=0))):
        rows, cleaned = np.flatnonzero(in_view[:, frame]), sequence.clean(frame, tracks.params.detection)
        trail = exposure[frame] * (velocity + acceleration * (frames.time[frame] - t0))[rows]
        measured[rows, frame] = aperture_fluxes(
            cleaned, positions[rows, frame], trail, (radius, _WIDE_APERTURE * radius)
        )
        if visit:
            visit(frame, cleaned, rows, positions[rows, frame])

    flux, error, wide = np.moveaxis(measured, 2, 0)
    bright = detected & (flux > _CALIBRATION_SNR * error) & np.isfinite(wide) & table[["trusted"]].to_numpy()
    row, frame_index = np.nonzero(in_view)
    groups, correction = frames_by_filter(frames), np.ones(len(row))
    for own in groups.values():  # the PSF can differ from filter to filter
        chosen = bright & own if np.sum(bright & own) >= _FEWEST_CALIBRATORS else bright
        if chosen.sum() >= _FEWEST_CALIBRATORS:
            correction[own[frame_index]] = np.median(wide[chosen] / flux[chosen])
    curves = pd.DataFrame(
        {
            "track_id": table["track_id"].to_numpy()[row],
            "frame": frame_index,
            "time": frames.time[frame_index],
            "x_raw": positions[in_view][:, 0],
            "y_raw": positions[in_view][:, 1],
            "flux": correction * flux[in_view],
            "flux_err": correction * error[in_view],
            "detected": detected[in_view],
            "averaged": ((spanned | frames.principal) & np.isfinite(flux))[in_view],
        }
    )
    if frames.filters and len(groups) > 1:
        curves["filter"] = np.array(frames.filters, object)[frame_index]
    return curves.assign(averaged=curves["averaged"] & ~_outliers(curves))


def _outliers(curves: pd.DataFrame) -> pd.Series:
    flux = (
        curves["flux"]
        .where(curves["averaged"])
        .groupby([curves[name] for name in ("track_id", "filter") if name in curves], dropna=False)
    )
    half_range = (flux.transform("quantile", 0.85) - flux.transform("quantile", 0.15)) / 2
    return curves["flux"] - flux.transform("median") > _OUTLIER_SIGMAS * np.maximum(half_range, curves["flux_err"])


def mean_fluxes(curves: pd.DataFrame) -> pd.DataFrame:
    """`flux` and `flux_err` by track_id. The error holds the scatter from tumbling too."""
    used = curves[curves["averaged"]] if "averaged" in curves else curves
    grouped = used.groupby("track_id")
    noise = grouped["flux_err"].mean() if "flux_err" in used else 0.0
    return pd.DataFrame(
        {
            "flux": grouped["flux"].mean(),
            "flux_err": np.fmax(grouped["flux"].std(), noise) / grouped["flux"].count() ** 0.5,
        }
    )


def mean_brightness(tracks: Tracks, column: str | None, curves: pd.DataFrame | None) -> pd.Series:
    """By track_id, in the main filter: from the light curves, or else from a column of the detections."""
    if column is None:
        return pd.Series(dtype=float)
    measured = tracks.points.assign(flux=tracks.points[column]) if curves is None else curves
    return mean_fluxes(measured[next(iter(frames_by_filter(tracks.frames).values()))[measured["frame"]]])["flux"]
