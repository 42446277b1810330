"""The report of a study folder."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from reports import study_figures
from reports.findings import findings, what_the_pick_gives_up
from reports.importance_figure import importance_figure
from reports.importances import ROUGH, importance_table, write_importances
from reports.pages import ShownFigure, publish, write_page
from reports.profile_figure import profile_figure
from reports.reuse import reuse_in_words
from reports.storage import Storage
from reports.stored_study import StoredStudy, leading_study, read_studies
from reports.style import figure_style
from tracker.data.objectives import title_of
from tracker.errors import InputError
from tracker.params import Params

FIGURES = "figures"
_EFFECT = "An effect is how much the count changes, on average, when one parameter moves by half its range. "
_IMPORTANCE_CAPTIONS = {
    "elementary effects": _EFFECT + "They come from {runs} runs of their own, and the error bars are 1 σ.",
    "full grid": _EFFECT + "They come from the whole grid, so they have no error.",
    ROUGH: "This study measured no importances, so these are guessed from its trials, and another seed may give "
    "another order. Run the study's command again to measure them; its trials are kept.",
}


def write_study_report(storage: Storage) -> Path:
    """Write report.html, its figures and importances.csv."""
    return begin_study_report(storage, map)()


def begin_study_report(storage: Storage, each: Callable[..., Iterable[Any]]) -> Callable[[], Path]:
    """`each` is a `map`, which may draw in other processes. The function that is returned waits for it."""
    folder, studies = storage.folder, read_studies(storage)
    if not studies:
        raise InputError(f"{storage}: holds no trial yet. Run a study first.")
    write_importances(folder, studies)
    drawings = [(study, drawing) for study in studies for drawing in _drawings(study)]
    paths = [folder.absolute() / FIGURES / f"{study.name}_{drawing.key}" for study, drawing in drawings]
    figures = each(_published, [drawing for _, drawing in drawings], paths)

    def finish() -> Path:
        shown, leading = list(zip(drawings, figures, strict=True)), leading_study(folder, studies)
        return write_page(
            folder / "report.html",
            "study.html",
            sections=[(study, [figure for (owner, _), figure in shown if owner is study]) for study in studies],
            leading=leading,
            runs=_delivered_runs(folder) if leading else [],
            has_plain=(folder / "best_plain.toml").exists(),
            title_of=title_of,
            findings=findings,
            gives_up=what_the_pick_gives_up,
            reuse_in_words=reuse_in_words,
        )

    return finish


def _delivered_runs(folder: Path) -> list[str]:
    """The run folders that were made with best.toml. Others are older, or the user's own."""
    best, names = Params.load(folder / "best.toml").updated({"refine.enabled": True}), []
    for page in sorted(folder.glob("run*/report.html")):
        with suppress(InputError):
            if Params.load(page.with_name("params.toml")) == best:
                names.append(page.parent.name)
    return names


@dataclass(frozen=True)
class _Drawing:
    key: str
    draw: Callable[[], Figure]
    title: str
    caption: str


def _published(drawing: _Drawing, path: Path) -> ShownFigure:
    with figure_style(powers_of_ten=False):
        return publish(drawing.draw(), path, drawing.title, drawing.caption)


def _drawings(study: StoredStudy) -> Iterator[_Drawing]:
    trials = study.trials
    if trials.empty:
        return
    if len(importances := importance_table(study)):
        method = importances["method"].iloc[0]
        yield _Drawing(
            "importances",
            partial(importance_figure, importances, trials[study.objectives].max()),
            "Parameter importances (rough)" if method == ROUGH else "Parameter importances",
            _IMPORTANCE_CAPTIONS[method].format(**study.importances or {}),
        )
    if study.result.get("profiles"):
        yield _Drawing(
            "profiles",
            partial(profile_figure, study),
            "Moving away from the pick",
            "One parameter moves, and all others keep their picked values. In the green range no count falls by more "
            "than the noise, and the false share keeps its limit to within its own error.",
        )
    if "tuning" in study.result:
        yield _Drawing(
            "miss_rates",
            partial(study_figures.miss_rate_figure, study.result["tuning"]),
            "Miss rates",
            "Every track on the decoy is false. A refined run trusts a track by its score, whatever its miss rate."
            if study.setup["start"]["refine.enabled"]
            else "Every track on the decoy is false, so its tracks left of the dashed line "
            "estimate the false ones among the trusted.",
        )
    history = partial(study_figures.history_figure, study)
    yield _Drawing(
        "history",
        history,
        "Trial history",
        "The count of each trial, in the order in which they ran. Trial 0 holds the starting values.",
    )
    yield _Drawing(
        "pareto",
        partial(study_figures.pareto_figure, study),
        "Pareto front and guard",
        "What the trials found, and how much of it is false. A dashed line is the guard: "
        "the largest false share that a trial may have.",
    )
    has_good_cells = (trials["feasible"] | ~trials["checked"]).iloc[1:].any()
    if study.setup["sampler"] == "grid" and len(study.varied) > 1 and has_good_cells:
        yield _Drawing(
            "grid",
            partial(study_figures.heat_map_figure, study),
            "The grid",
            "Each cell shows the best count among the trials with these values. "
            "In grey cells every trial fails the guard; the star is the picked one.",
        )
    for objective in study.objectives:
        yield _Drawing(
            f"slices_{objective}",
            partial(study_figures.slice_figure, study, objective),
            f"Slices: {title_of(objective)}",
            "The count of each trial against one parameter at a time. The others vary too, so the points scatter.",
        )
