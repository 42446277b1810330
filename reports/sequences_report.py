"""The page and the figure that compare the sequences of `tracker analyze RUN RUN...`."""

from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reports.completeness_figures import plain_log_axis
from reports.pages import publish, write_page
from reports.style import figure_style, new_figure
from tracker.science.sequences import read_comparison

_MARKERS = "osD^v"
_MOST_NAMED = 12  # sequences in the legend; the rows of the other panels name them all


def write_sequences_report(folder: Path) -> Path:
    table, sizes = read_comparison(folder)
    rows = table[table["error"] == ""].reset_index(drop=True)
    caption = (
        "The sequences are in the order of their dates. Filled symbols are corrected for missed particles, and hold "
        "above each sequence's own completeness limit. Open symbols are raw, for want of planted particles. Error "
        "bars are statistical. Numbers are per km² of the dust field, since the field grows with the distance."
    )
    with figure_style(powers_of_ten=False):
        shown = len(rows) and publish(sequences_figure(rows, sizes), folder / "figures/sequences", "Sequences", caption)
    return write_page(folder / "report.html", "sequences.html", rows=table.to_dict("records"), shown=shown)


def sequences_figure(rows: pd.DataFrame, sizes: pd.DataFrame) -> Figure:
    """`rows` are those of sequences.csv, and `sizes` those of size_distributions.csv."""
    area = rows["field_area"] / 1e6  # km²
    common = 100 * rows["common_radius"].max()
    mass = "mass_rate" if rows["mass_rate"].notna().any() else "total_mass"
    is_corrected = rows[f"corrected_{mass}"].notna()
    masses = [rows[f"corrected_{name}"].where(is_corrected, rows[name]) for name in (mass, f"{mass}_err")]
    everywhere = pd.Series(True, rows.index)
    panels = {
        "Limit (cm)": (100 * rows["limit_radius"], None, everywhere),
        f"Per km², above {common:.3g} cm": (
            *(rows[name] / area for name in ("count_above_common", "count_above_common_err")),
            everywhere,
        ),
        "Size index q": (rows["corrected_size_index"], rows["corrected_size_index_err"], everywhere),
        "Mass rate (kg/s)" if mass == "mass_rate" else "Total mass (kg)": (*masses, is_corrected),
    }
    panels = {label: panel for label, panel in panels.items() if panel[0].notna().any()} or {
        "Selected tracks": (rows["n_selected"], np.sqrt(rows["n_selected"]), ~everywhere)
    }
    heights = [*([2.9] if len(sizes) else []), 0.8 + 0.3 * len(rows)]
    figure = new_figure(sum(heights))
    parts = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(rows)))
    if len(sizes):
        _draw_distributions(parts[0].subplots(), rows, sizes, colours)
    columns = parts[-1].subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (label, (values, errors, filled)) in zip(columns, panels.items(), strict=True):
        for row, colour in enumerate(colours):
            axes.errorbar(
                values[row], row, xerr=None if errors is None else errors[row], marker=_MARKERS[row % len(_MARKERS)],
                color=colour, markerfacecolor=colour if filled[row] else "white", markersize=4, linewidth=1,
            )  # fmt: skip
        axes.set_xlabel(label)
        axes.grid(axis="y", linewidth=0.3)
        if values.min() > 0 and values.max() > 30 * values.min():
            axes.set_xscale("log")
    columns[0].set_yticks(rows.index, [_row_label(row) for _, row in rows.iterrows()], parse_math=False)
    columns[0].set_ylim(len(rows) - 0.5, -0.5)
    return figure


def _row_label(row: pd.Series) -> str:
    facts = [row["date"][:10]] if row["date"] else []
    facts += [f"{row['distance'] / 1000:.0f} km"] if pd.notna(row["distance"]) else []
    facts += [f"{row['phase_angle']:.0f}°"] if pd.notna(row["phase_angle"]) else []
    return f"{row['sequence'][:28]}\n{', '.join(facts)}".strip()


def _draw_distributions(axes: Axes, rows: pd.DataFrame, sizes: pd.DataFrame, colours: np.ndarray) -> None:
    for number, row in rows.iterrows():
        own = sizes[(sizes["sequence"] == row["sequence"]) & (sizes["n_above"] > 0)]
        own = own[own["radius"] >= 0.999 * row["limit_radius"]]
        if len(own):
            axes.plot(
                100 * own["radius"], 1e6 * own["n_above"] / row["field_area"], color=colours[number], linewidth=1,
                marker=_MARKERS[number % len(_MARKERS)], markevery=[0], markersize=4, label=row["sequence"][:28],
            )  # fmt: skip
    axes.set(xscale="log", yscale="log", xlabel="Radius (cm)", ylabel="Particles at least as large, per km²")
    axes.set_title("Corrected size distributions, each from its completeness limit", loc="left")
    plain_log_axis(axes)
    plain_log_axis(axes, "y")
    if 0 < len(axes.lines) <= _MOST_NAMED:
        for text in axes.legend(loc="upper right", ncols=-(-len(axes.lines) // 6)).get_texts():
            text.set_parse_math(False)
