"""Where the tracks run: all accepted ones, and the selected group."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator, NullFormatter
from matplotlib.typing import ColorType

from reports.pages import Drawing
from reports.scene.backdrop import BEHIND_LINES, Box
from reports.scene.run import RunScene
from reports.scene.view import HALO
from reports.style import ON_DARK, ORANGE, PAGE_WIDTH, SKY_BLUE, new_figure
from tracker.data.arrays import Floats, Ints

# All chosen by eye.
_CLOSE_UP = 0.12  # of the picture's side
_LINE_SPACING = 1.1 / 72  # inches: closer lines merge


def draw_paths(
    axes: Axes, scene: RunScene, rows: Ints, inches: float, width: float = 0.5, colour: ColorType | None = None
) -> tuple[Ints, int]:
    """As many of these tracks as stay readable in a panel so wide, coloured by speed unless a colour is given.

    Returns the rows that are drawn, and the number of those in view.
    """
    paths, (x_min, x_max), (y_min, y_max) = scene.shown_paths, sorted(axes.get_xlim()), sorted(axes.get_ylim())
    drawn, n_in_view = paths.thinned(rows, (x_min, x_max, y_min, y_max), _LINE_SPACING / inches * (x_max - x_min))
    colours = colour or ON_DARK(scene.speeds.norm(scene.speeds.values[drawn]))
    width *= 1.5 if len(drawn) < 100 else 1.0
    axes.add_collection(LineCollection(paths.lines(drawn), colors=colours, linewidths=width), autolim=False)
    x, y = paths.ends(drawn).T
    axes.scatter(x, y, s=(3.2 * width) ** 2, color=colours, linewidths=0, zorder=3)
    return drawn, n_in_view


def share_in_words(n_drawn: int, n_in_view: int, what: str = "tracks") -> str:
    return f"{n_drawn:,} {what}" if n_drawn == n_in_view else f"{n_drawn:,} of {n_in_view:,} {what}, drawn at random"


def speed_bar(figure: Figure, scene: RunScene, label: str = "Speed", **place: Any) -> None:
    norm = scene.speeds.norm
    bar = figure.colorbar(ScalarMappable(norm, ON_DARK), label=f"{label} ({scene.speeds.unit})", **place)
    axis = bar.ax.xaxis if bar.orientation == "horizontal" else bar.ax.yaxis
    if isinstance(norm, LogNorm):
        axis.set(major_locator=LogLocator(subs=(1, 2, 5) if norm.vmax < 300 * norm.vmin else (1,)))  # type: ignore[operator]
        axis.set_minor_formatter(NullFormatter())
    axis.set_major_formatter("{x:g}")


def close_ups(box: Box, xy: Floats) -> list[Box]:
    """Squares around the busiest place, and around a quieter one away from it."""
    low, high = np.reshape(box, (2, 2)).T
    side = min(max(_CLOSE_UP * np.max(high - low), 100), np.min(high - low), np.max(high - low) / 3)
    bins = np.maximum((high - low) // side, 1).astype(int)
    counts, x_edges, y_edges = np.histogram2d(xy[:, 0], xy[:, 1], bins, [box[:2], box[2:]])
    middles = np.stack(np.meshgrid(x_edges[1:] + x_edges[:-1], y_edges[1:] + y_edges[:-1], indexing="ij"), -1) / 2
    counts, middles = counts.ravel(), middles.reshape(-1, 2)
    busiest = middles[counts.argmax()]
    others = np.flatnonzero(np.abs(middles - busiest).max(axis=1) > 0.99 * side)
    others = others[np.argsort(counts[others], kind="stable")]
    usual = others[np.searchsorted(np.cumsum(counts[others]), counts[others].sum() / 3)]
    return [(x - side / 2, x + side / 2, y - side / 2, y + side / 2) for x, y in (busiest, middles[usual])]


def tracks_drawing(scene: RunScene) -> Drawing:
    view, rows = scene.view, scene.rows("accepted")
    is_wide = view.aspect < 0.6  # then the close-ups go below
    # Inches. Fixed places keep the panels flush with each other, whatever the frame's shape.
    left, bottom, top, gap = 0.6, 0.45, 0.25, 0.1
    room = PAGE_WIDTH - left - 0.75
    if is_wide or not len(rows):
        height = min(room * view.aspect, 5.0)
        width, side = height / view.aspect, (room - gap) / 2 if len(rows) else 0.0
        places = [(left + n * (side + gap), 0.1) for n in range(2)]
        bottom += side + 0.1
    else:
        height = min((room - gap / 2) / (1 / view.aspect + 0.5), 5.0)
        width, side = height / view.aspect, (height - gap) / 2
        places = [(left + width + gap, bottom + n * (side + gap)) for n in (1, 0)]
    right = max(left + width, places[1][0] + side) if len(rows) else left + width
    figure = Figure(figsize=(right + 0.75, bottom + height + top))

    def panel(*inches: float) -> Axes:
        return figure.add_axes(tuple(np.divide(inches, np.tile(figure.get_size_inches(), 2))))

    whole = panel(left, bottom, width, height)
    view.draw(whole, brightness=BEHIND_LINES if len(rows) else 1.0)
    view.marks(whole)
    name = f"{scene.accepted_name} tracks"
    if not len(rows):
        whole.set_title(f"No {name}", loc="left")
        return Drawing(figure, "The field", f"There are no {name} to draw. {view.backdrop.description}")
    drawn, n_in_view = draw_paths(whole, scene, rows, width)
    whole.set_title(
        share_in_words(len(drawn), len(rows), name) if len(drawn) < n_in_view else f"{len(drawn):,} {name}", loc="left"
    )
    places_passed = scene.shown_paths.xy[np.isin(scene.shown_paths.row, rows)]
    for letter, box, place in zip("AB", close_ups(view.box, places_passed), places, strict=True):
        _close_up(panel(*place, side, side), whole, scene, box, letter, side)
    lowest = min(bottom, places[1][1])
    speed_bar(figure, scene, cax=panel(right + gap, lowest, 0.1, bottom + height - lowest))
    caption = (
        "Each line is a particle's fitted path, corrected for pointing, and ends in a dot. Its colour is the speed at "
        "its first detection. A is the busiest place, and B a quieter one. "
    )
    if scene.is_shortened:
        caption += "Paths are cut to the principal part, the closely spaced frames in which tracks are first found. "
    if len(drawn) < n_in_view:
        caption += (
            f"All {len(rows):,} lines would merge, so a random sample is drawn; each panel says how large it is. "
        )
    return Drawing(figure, name.capitalize(), caption + view.backdrop.description)


def _close_up(axes: Axes, whole: Axes, scene: RunScene, box: Box, letter: str, inches: float) -> None:
    scene.view.draw(axes, box, brightness=0.8)
    drawn, n_in_view = draw_paths(axes, scene, scene.rows("accepted"), inches / 1.2)
    scene.view.scale_bar(axes)
    axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
    count = f"{len(drawn):,}" if len(drawn) == n_in_view else f"{len(drawn):,} of {n_in_view:,}"
    plate = {"facecolor": "black", "alpha": 0.75, "linewidth": 0, "pad": 2}
    axes.annotate(
        f"{letter}: {count} tracks", (0, 1), (4, -4), "axes fraction", "offset points",
        va="top", color="white", fontsize=7, bbox=plate, zorder=6,
    )  # fmt: skip
    square = Rectangle(box[::2], box[1] - box[0], box[3] - box[2], fill=False, color="white", linewidth=0.6, zorder=5)
    whole.add_patch(square)
    whole.annotate(
        letter, (0, 1), (2, -2), square, "offset points", va="top", color="white", path_effects=HALO, zorder=6
    )


def selection_drawing(scene: RunScene) -> Drawing | None:
    view, selected = scene.view, scene.rows("selected")
    if not len(selected):
        return None
    width = min(4.8 / view.aspect, 4.8 if view.aspect > 0.6 else 6.4)
    figure = new_figure(1.0 + width * view.aspect, max(width + 0.7, 5.4))
    axes, others = figure.subplots(), np.setdiff1d(scene.rows("accepted"), selected)
    view.draw(axes, brightness=0.25)
    view.marks(axes)
    drawn, n_in_view = draw_paths(axes, scene, selected, width / 1.5, 0.35, "0.55")
    starts = scene.tracks.table[["x", "y"]].to_numpy()
    size = float(np.clip(2500 / (len(selected) + len(others)), 1.2, 9))
    groups = [("other starts", starts[others], "0.75"), ("selected starts", starts[selected], ORANGE)]
    caption = "Dots mark where each track starts, and grey lines are the paths of the selected tracks"
    caption += (
        f" ({share_in_words(len(drawn), n_in_view)}, since all would merge). " if len(drawn) < n_in_view else ". "
    )
    if "ejection_x" in scene.analysis.particles:
        origins = np.column_stack([scene.column("ejection_x"), scene.column("ejection_y")])[selected]
        groups.append(("origins", origins[np.isfinite(origins[:, 0])], SKY_BLUE))
        caption += "An origin is where a track, followed back, meets the limb or the chosen region. "
    for name, xy, colour in groups:
        if len(xy):
            axes.scatter(
                xy[:, 0],
                xy[:, 1],
                s=size,
                color=colour,
                linewidths=0,
                zorder=4,
                label=f"{name} ({len(xy):,})",
                rasterized=True,
            )
    figure.legend(loc="outside upper center", ncols=3, markerscale=5 / size**0.5, columnspacing=1, handletextpad=0.1)
    return Drawing(
        figure, "The selected group", f"{caption}Choose the group with the options of 'python -m tracker analyze'."
    )
