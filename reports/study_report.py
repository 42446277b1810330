"""The report of a study folder."""

from pathlib import Path

from reports import study_figures
from reports.importances import importance_figure
from reports.pages import ShownFigure, figure_style, publish, write_page
from reports.storage import Storage
from reports.stored_study import StoredStudy, read_studies
from tracker.data.objectives import title_of
from tracker.errors import InputError
from tracker.files.settings import read_toml

FIGURES = "figures"


def write_study_report(storage: Storage) -> Path:
    """Write report.html and its figures."""
    folder, studies = storage.folder, read_studies(storage)
    if not studies:
        raise InputError(f"{storage}: holds no trial yet. Run a study first.")
    tuned = read_toml(folder / "best.toml").get("tuned", {}) if (folder / "best.toml").is_file() else {}
    leading = next((study for study in studies if study.name == tuned.get("study") and study.result), None)
    with figure_style():
        sections = [(study, _figures(study, folder / FIGURES)) for study in studies]
    runs = sorted(record.parent.name for record in folder.glob("run*/report.html"))
    return write_page(
        folder / "report.html", "study.html", sections=sections, leading=leading, title_of=title_of, runs=runs
    )


def _figures(study: StoredStudy, folder: Path) -> list[ShownFigure]:
    trials = study.trials
    if trials.empty:
        return []
    drawn = {
        "importances": (
            importance_figure(trials[study.varied], trials[study.objectives]),
            "Parameter importances",
            "What sets the best quarter of the trials apart from the rest (PED-ANOVA), for each objective.",
        )
    }
    if "tuning" in study.result:
        drawn["miss_rates"] = (
            study_figures.miss_rate_figure(study.result["tuning"]),
            "Miss rates",
            "Every track on the decoy is false, so its tracks left of the dashed line "
            "estimate the false ones among the trusted.",
        )
    drawn["history"] = (study_figures.history_figure(study), "Trial history", "Trial 0 holds the starting values.")
    drawn["pareto"] = (
        study_figures.pareto_figure(study),
        "Pareto front and guard",
        "A dashed line is the largest false share of a feasible trial.",
    )
    if (
        study.setup["sampler"] == "grid"
        and len(study.varied) > 1
        and (trials["feasible"] | ~trials["checked"]).iloc[1:].any()
    ):
        drawn["grid"] = (
            study_figures.heat_map_figure(study),
            "The grid",
            "The best count over the other parameters. "
            "In grey cells every trial fails the guard; the star is the picked one.",
        )
    for objective in study.objectives:
        drawn[f"slices_{objective}"] = (
            study_figures.slice_figure(study, objective),
            f"Slices: {title_of(objective)}",
            "Each trial against one parameter at a time.",
        )
    return [
        publish(figure, folder / f"{study.name}_{key}", title, caption)
        for key, (figure, title, caption) in drawn.items()
    ]
