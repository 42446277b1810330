"""Figures in the plane of the image: tracks, cleaning, and the pointing."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure

from reports.backdrop import Backdrop, stretched
from reports.pages import BLUE, GREEN, ORANGE, RED, new_figure
from tracker.data.arrays import Floats
from tracker.data.detections import Detections
from tracker.detection.cleaning import CleanedFrame
from tracker.outputs.tracks import Tracks

_CLOSE_UP = 0.1  # of the frame's side


def track_segments(tracks: Tracks, track_ids: pd.Series) -> tuple[Floats, Floats]:
    """The lines between successive detections, in raw px, and their times since the first frame (s)."""
    points = tracks.points[tracks.points["track_id"].isin(track_ids)]
    xy, time = points[["x_raw", "y_raw"]].to_numpy(), points["time"].to_numpy() - tracks.frames.time[0]
    joined = np.diff(points["track_id"]) == 0
    return np.stack([xy[:-1], xy[1:]], axis=1)[joined], ((time[:-1] + time[1:]) / 2)[joined]


def draw_tracks(axes: Axes, tracks: Tracks, track_ids: pd.Series, colour: str, label: str) -> None:
    axes.add_collection(
        LineCollection(
            list(track_segments(tracks, track_ids)[0]), colors=colour, linewidths=0.6, label=label, rasterized=True
        )
    )


def _busiest_box(backdrop: Backdrop, x: Floats, y: Floats) -> tuple[float, ...]:
    x_min, x_max, y_min, y_max = backdrop.box
    side = min(max(_CLOSE_UP * (x_max - x_min), 100), x_max - x_min, y_max - y_min)
    counts, x_edges, y_edges = np.histogram2d(x, y, 10, [[x_min, x_max], [y_min, y_max]])
    column, row = np.unravel_index(counts.argmax(), counts.shape)
    left = np.clip(x_edges[column : column + 2].mean() - side / 2, x_min, x_max - side)
    bottom = np.clip(y_edges[row : row + 2].mean() - side / 2, y_min, y_max - side)
    return left, left + side, bottom, bottom + side


def tracks_figure(backdrop: Backdrop, track_ids: pd.Series) -> Figure:
    tracks = backdrop.tracks
    figure = new_figure(0.6 + 3.0 * max(backdrop.aspect, 0.8))
    whole, close = figure.subplots(1, 2)
    segments, time = track_segments(tracks, track_ids)
    shown = tracks.table[tracks.table["track_id"].isin(track_ids)]
    box, duration = (
        _busiest_box(backdrop, shown["x"].to_numpy(), shown["y"].to_numpy()),
        float(np.ptp(tracks.frames.time)),
    )
    # The short principal part holds half of the detections, so it gets more than its share of the colours.
    norm = Normalize(0, duration) if np.all(tracks.frames.principal) else PowerNorm(0.5, 0, duration)
    for axes, limits, width in ((whole, None, 0.25 if len(shown) > 200 else 1.0), (close, box, 0.6)):
        backdrop.draw(axes, limits)
        lines = axes.add_collection(
            LineCollection(list(segments), array=time, cmap="plasma", norm=norm, linewidths=width, rasterized=True)
        )
    whole.plot(np.take(box, [0, 1, 1, 0, 0]), np.take(box, [2, 2, 3, 3, 2]), color="black", linewidth=0.7)
    whole.set_title(f"{len(shown):,} tracks")
    close.set(title="Close-up", ylabel="")
    figure.colorbar(lines, ax=close, label="Time since the first frame (s)", shrink=0.8)
    return figure


def cleaning_figure(backdrop: Backdrop, frame: CleanedFrame, detections: Detections, number: int) -> Figure:
    figure = new_figure(0.9 + 3.3 * backdrop.aspect)
    panels = figure.subplots(2, 3).ravel()
    free, unit = ~frame.blocked, detections.frames.camera.unit or "pixel value"
    x, y = detections.x[detections.frame == number], detections.y[detections.frame == number]
    sky = frame.image[free][::7]
    low, high = np.quantile(sky, [0.01, 0.999])
    noise = float(np.median(frame.noise[free][::7]))
    cleaned = stretched(frame.cleaned, -noise, 8 * noise)
    greys = {
        0: stretched(frame.image, low, low + 3 * (high - low)),
        1: stretched(frame.image, low, high),
        4: cleaned,
        5: cleaned,
    }
    for place, grey in greys.items():
        panels[place].imshow(grey, cmap="gray", vmin=0, vmax=255, origin="lower", interpolation_stage="data")
    panels[1].imshow(
        np.ma.masked_where(free, free), cmap="Oranges", vmin=-1, vmax=1, origin="lower", interpolation="nearest"
    )
    for place, values in ((2, frame.background), (3, frame.noise)):
        image = panels[place].imshow(
            np.ma.masked_where(~free, values), cmap="viridis", origin="lower", interpolation="nearest"
        )
        bar = figure.colorbar(image, cax=panels[place].inset_axes((1.03, 0, 0.04, 1)), format="%.2g")
        bar.set_label(unit, fontsize=6, parse_math=False)
        bar.ax.tick_params(labelsize=6)
    panels[5].scatter(x, y, s=22, facecolors="none", edgecolors=RED, linewidths=0.5)
    titles = ("As read", "Mask", "Background", "Noise (RMS)", "Cleaned", f"{len(x):,} detections, close-up")
    for place, (axes, title) in enumerate(zip(panels, titles, strict=True)):
        backdrop.frame(axes, _busiest_box(backdrop, x, y) if place == 5 else None)
        axes.tick_params(labelsize=6)
        axes.set(title=title, xlabel="x (px)" if place > 2 else "", ylabel="y (px)" if place % 3 == 0 else "")
    return figure


def pointing_figure(backdrop: Backdrop) -> Figure:
    tracks, pointing = backdrop.tracks, backdrop.tracks.pointing
    assert pointing is not None and tracks.frames.principal is not None
    figure = new_figure(3.4)
    panels = figure.subplot_mosaic([["stars", "dx"], ["stars", "dy"]], width_ratios=[1, 1.1])
    kind, ids = tracks.table["kind"], tracks.table["track_id"]
    backdrop.draw(panels["stars"])
    draw_tracks(panels["stars"], tracks, ids[kind == "star"], GREEN, f"stars ({(kind == 'star').sum():,})")
    static = tracks.points[tracks.points["track_id"].isin(ids[kind == "static"])].groupby("track_id").first()
    panels["stars"].scatter(
        static["x_raw"], static["y_raw"], s=6, color=RED, marker="x", linewidths=0.5, label=f"static ({len(static):,})"
    )
    panels["stars"].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    for name in ("dx", "dy"):
        axes = panels[name]
        axes.plot(pointing["frame"], pointing[name], color="0.8", linewidth=0.7)
        for chosen, colour, label in (
            (tracks.frames.principal, ORANGE, "principal"),
            (~tracks.frames.principal, BLUE, "extended"),
        ):
            if chosen.any():
                part = pointing[chosen]
                axes.errorbar(
                    part["frame"],
                    part[name],
                    part[f"{name}_err"],
                    fmt="o",
                    markersize=2.5,
                    color=colour,
                    linewidth=0.8,
                    label=label,
                )
        axes.set_ylabel(f"{name} (px)")
    panels["dx"].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    panels["dy"].set_xlabel("Frame")
    return figure
