"""The counts and the false share as each parameter moves away from the picked trial."""

import textwrap
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from reports.stored_study import StoredStudy
from reports.study_figures import label_parameter, legend_on_top
from reports.style import BLUE, GREEN, GREY, ORANGE, RED, new_figure, panel_rows
from tracker.data.objectives import title_of

_COLUMNS = 6
_LONGEST_LINE, _LABEL_WIDTH = 15, 11  # characters: a longer label is wrapped, or it would run into the next panel's


def profile_figure(study: StoredStudy) -> Figure:
    """A column of panels for each parameter: one for each count, and one for the false share."""
    profiles, quantities = study.result["profiles"], [*study.objectives, "false_share"]
    n_bands = -(-len(study.varied) // _COLUMNS)
    n_columns = -(-len(study.varied) // n_bands)
    band_height = 0.5 + 0.8 * len(quantities)  # inches
    figure = new_figure(0.35 + n_bands * band_height)
    tried = pd.DataFrame(point for profile in profiles.values() for point in profile["points"])
    for number in range(n_bands):
        shape, top = (len(quantities), n_columns), 0.35 + number * band_height
        panels = panel_rows(figure, shape, top, 0.68, (0.12, 0.15), sharex="col", sharey="row")
        names = study.varied[number * n_columns : (number + 1) * n_columns]
        for column, name in zip(panels.T, names, strict=False):
            for axes, quantity in zip(column, quantities, strict=True):
                _draw(axes, study, name, profiles[name], quantity)
            label_parameter(column[-1], study, name, in_two_lines=True)
        for axes in panels[:, len(names) :].ravel():
            axes.remove()
        for axes, quantity in zip(panels[:, 0], quantities, strict=True):
            title = "False share (%)" if quantity == "false_share" else title_of(quantity)
            values = tried[quantity] * (100 if quantity == "false_share" else 1)
            axes.update_datalim([(0, values.min()), (0, values.max())], updatex=False)  # one scale for all bands
            axes.autoscale_view(scalex=False)
            axes.set_ylabel(textwrap.fill(title, _LABEL_WIDTH) if len(title) > _LONGEST_LINE else title, fontsize=7)
        panels[-1, 0].set_ylim(bottom=0)
        if number == 0:
            legend_on_top(figure, panels[-1, 0], is_laid_out=False)
    return figure


def _draw(axes: Axes, study: StoredStudy, name: str, profile: dict[str, Any], quantity: str) -> None:
    points, is_share = pd.DataFrame(profile["points"]), quantity == "false_share"
    shown: Any = (lambda value: value) if profile["ordered"] else str
    x, y = [shown(point["value"]) for point in profile["points"]], points[quantity] * (100 if is_share else 1)
    best, start = shown(study.result["params"][name]), study.start_of(name)
    axes.plot(x, y, "o-" if profile["ordered"] else "o", color=RED if is_share else BLUE, markersize=2.5, linewidth=0.9)
    star = {"color": ORANGE, "markeredgecolor": "black", "markeredgewidth": 0.5, "markersize": 7}
    axes.plot([best], [y[x.index(best)]], "*", label="picked", **star)  # type: ignore[arg-type]
    if profile["ordered"]:
        axes.axvspan(*profile["range"], color=GREEN, alpha=0.15, linewidth=0, label="as good as the pick")
    if start is not None:
        axes.axvline(shown(start), color=GREY, linestyle=":", linewidth=1, label="starting value")
    if is_share and (limit := study.setup["max_false_share"]) is not None:
        axes.axhline(100 * limit, color="black", linestyle="--", linewidth=0.6, label="limit of the guard")
    axes.yaxis.set_major_locator(MaxNLocator(3, integer=not is_share))
    axes.tick_params(labelsize=6)
