"""The importances as bars."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reports.importances import ROUGH, UNCLEAR, effect_in_words, why_no_effect
from reports.style import BLUE, GREY, new_figure
from tracker.data.objectives import title_of


def importance_figure(table: pd.DataFrame, counts: pd.Series) -> Figure:
    """A panel per objective, the most important parameter on top. `counts` holds each objective's highest."""
    panels = list(table.groupby("objective", sort=False))
    figure = new_figure(0.9 + 0.17 * max(table["parameter"].nunique(), 4))
    for axes, (objective, rows) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        axes.set_title(title_of(objective))
        if (rows["method"] == ROUGH).all():
            axes.barh(rows["parameter"], rows["share"], color=GREY)
            axes.set_xlabel("Rough importance (share)")
        else:
            _draw_effects(axes, rows, counts[objective])
        axes.set_ylim(max(len(rows), 3) - 0.4, -0.6)
    return figure


def _draw_effects(axes: Axes, rows: pd.DataFrame, count: float) -> None:
    sizes, errors = rows["effect"].fillna(0.0), rows["effect_err"].fillna(0.0)
    doubts = [why_no_effect(size, error, count) for size, error in zip(rows["effect"], errors, strict=True)]
    colours = [GREY if doubt else BLUE for doubt in doubts]
    axes.barh(rows["parameter"], sizes, xerr=errors, color=colours, error_kw={"linewidth": 0.8})
    for place, (size, error, doubt) in enumerate(zip(sizes, errors, doubts, strict=True)):
        words = (
            f"{effect_in_words(size, error)}, {doubt}" if doubt == UNCLEAR else doubt or effect_in_words(size, error)
        )
        axes.annotate(words, (size + error, place), (3, 0), textcoords="offset points", va="center", fontsize=7)
    axes.set(xlabel="Effect (tracks)", xlim=(0, 1.5 * max((sizes + errors).max(), 1.0)))
