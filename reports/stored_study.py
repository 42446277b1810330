"""A study as the report sees it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import optuna
import pandas as pd

from reports.storage import DATABASE, FORMAT_VERSION, Storage
from tracker.errors import InputError
from tracker.files.settings import read_toml
from tracker.files.versions import check_format_version

GUARDED_SHARES = ("false_share", "unrelated_share")


def migrated(setup: dict[str, Any]) -> dict[str, Any]:
    """A stored setup with what later formats added."""
    objective = "trusted" if setup["objectives"] == ["trusted"] else "miss-rate"
    return {
        "objective": objective,
        "sources": None,
        "measured": None,
        "planting": None,
        "is_scaled": False,
        "first_format": setup["format_version"],
    } | setup


@dataclass(frozen=True, eq=False)
class StoredStudy:
    name: str
    setup: dict[str, Any]
    result: dict[str, Any]  # empty while it runs, or if no trial is feasible
    trials: pd.DataFrame  # the completed ones by number: parameters, counts, shares, `feasible` and `checked`
    failures: list[tuple[int, str, str]]  # the trial, the reason, and the traceback if there is one
    importances: dict[str, Any] | None  # None unless they were measured

    @property
    def objectives(self) -> list[str]:
        return self.setup["objectives"]

    @property
    def varied(self) -> list[str]:
        return self.setup["varied"]

    def start_of(self, name: str) -> Any:
        """Also of an extended gate that took its principal value."""
        return self.trials[name][0] if 0 in self.trials.index else self.setup["start"][name]

    def is_log(self, name: str) -> bool:
        axis = self.setup["space"][name]
        return isinstance(axis, dict) and axis["log"] and bool((self.trials[name] > 0).all())

    def pareto_front(self) -> pd.DataFrame:
        """The feasible trials that no other beats in every objective, the highest leading count first."""
        ranked = self.trials[self.trials["feasible"]].sort_values(self.objectives, ascending=False, kind="stable")
        counts = ranked[self.objectives].to_numpy()
        return ranked.iloc[[n for n, row in enumerate(counts) if not (counts[:n] >= row).all(axis=1).any()]]


def read_studies(storage: Storage) -> list[StoredStudy]:
    """The studies that have trials, in the order in which they were begun."""
    if storage.server is None and not (storage.folder / DATABASE).is_file():
        raise InputError(f"{storage.folder}: has no {DATABASE}. Restore it, or name the database with --storage.")
    with storage.opened() as database:
        studies = [
            optuna.load_study(study_name=name, storage=database) for name in optuna.get_all_study_names(database)
        ]
        return [
            read_study(study, str(storage))
            for study in studies
            if "setup" in study.user_attrs and "set_aside" not in study.user_attrs and study.get_trials(deepcopy=False)
        ]


def read_study(study: optuna.Study, where: str) -> StoredStudy:
    setup, trials = study.user_attrs["setup"], study.get_trials(deepcopy=False)
    check_format_version(setup.get("format_version"), FORMAT_VERSION, where)
    setup, late = migrated(setup), study.user_attrs.get("late_checks", {})
    done = {
        trial.number: trial.params | trial.user_attrs | late.get(str(trial.number), {})
        for trial in trials
        if trial.values is not None
    }
    table = (
        pd.DataFrame.from_dict(done, orient="index")
        if done
        else pd.DataFrame(columns=[*setup["varied"], *setup["objectives"], "false_share"])
    )
    # Under the study's latest limit, which may have been changed on a resume.
    limit = setup["max_false_share"]
    table["checked"] = table.filter(["false_share"]).notna().any(axis=1)
    table["feasible"] = table["checked"] & (table.filter(GUARDED_SHARES) <= (np.inf if limit is None else limit)).all(
        axis=1
    )
    failures = [
        (trial.number, trial.user_attrs.get("failure", "not finished"), trial.user_attrs.get("traceback", ""))
        for trial in trials
        if trial.values is None
    ]
    return StoredStudy(
        study.study_name,
        setup,
        study.user_attrs.get("result", {}),
        table,
        failures,
        study.user_attrs.get("importances"),
    )


def leading_study(folder: Path, studies: list[StoredStudy]) -> StoredStudy | None:
    """The one whose result best.toml holds."""
    tuned = read_toml(folder / "best.toml").get("tuned", {}) if (folder / "best.toml").is_file() else {}
    return next((study for study in studies if study.name == tuned.get("study") and study.result), None)
