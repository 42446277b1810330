"""A study in its database. A trial is written whole once it has ended, so a kill leaves none half-way."""

import hashlib
import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import optuna
import sqlalchemy
from filelock import FileLock, Timeout
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import TrialState

from reports.storage import FORMAT_VERSION, Storage
from reports.stored_study import migrated
from search_spaces import Grid, Range
from search_spaces.domain import Domain
from studies.search.proposals import distribution
from studies.search.trials import Goal, Trial
from studies.storage.trial_rows import TrialRows
from tracker.data.objectives import title_of
from tracker.errors import InputError
from tracker.files.output_folder import require_folder
from tracker.files.versions import check_format_version

_EXTRA = ": extra runs"


class TrialStore:
    """The study's attribute "setup" says what its trials mean; "result" holds what was picked and advised."""

    def __init__(self, database: optuna.storages.RDBStorage, name: str, where: str) -> None:
        self.database, self.name, self.where = database, name, where
        self._study: optuna.Study | None = None
        if name in optuna.get_all_study_names(database):
            self._study = optuna.load_study(study_name=name, storage=database)
            self._id = database.get_study_id_from_name(name)

    @cached_property
    def _rows(self) -> TrialRows:
        return TrialRows(self.database)

    @property
    def study(self) -> optuna.Study:
        assert self._study is not None
        return self._study

    @property
    def exists(self) -> bool:
        return self._study is not None

    def sibling(self, name: str) -> "TrialStore":
        return TrialStore(self.database, name, self.where)

    def companion(self) -> "TrialStore":
        """Where the runs besides the trials are kept."""
        return self.sibling(f"{self.name}{_EXTRA}")

    def stored_setup(self) -> dict[str, Any] | None:
        """None if there is nothing to resume."""
        if self._study is None or not self.database.get_n_trials(self._id):
            return None
        setup = self._study.user_attrs.get("setup")
        if setup is None:
            raise InputError(
                f"{self.where}: holds a study '{self.name}' that comatrack did not make. Use another database."
            )
        check_format_version(setup.get("format_version"), FORMAT_VERSION, self.where)
        return migrated(setup)

    def set_aside(self) -> str:
        """Make room for another study of this name, and lose no trial. Returns the old one's new name."""
        taken = optuna.get_all_study_names(self.database)
        names = (f"{self.name} (earlier {number})" for number in itertools.count(1))
        name = next(name for name in names if name not in taken)
        if self.companion().exists:
            self._rows.rename_study(self.name + _EXTRA, name + _EXTRA)
        self._rows.rename_study(self.name, name)
        self._study = None
        self.sibling(name).study.set_user_attr("set_aside", True)
        return name

    def begin(self, goal: Goal) -> None:
        """Start without trials, in place of any study of this name."""
        for old in (self.companion(), self):
            if old.exists:
                optuna.delete_study(study_name=old.name, storage=self.database)
        directions = [optuna.study.StudyDirection.MAXIMIZE] * len(goal.objectives)
        self._study = optuna.create_study(storage=self.database, study_name=self.name, directions=directions)
        self._id = self.database.get_study_id_from_name(self.name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            self._study.set_metric_names([title_of(objective) for objective in goal.objectives])

    def set_setup(self, setup: dict[str, Any]) -> None:
        earlier = self.study.user_attrs.get("setup")
        first = migrated(earlier)["first_format"] if earlier else FORMAT_VERSION
        self.study.set_user_attr("setup", {"format_version": FORMAT_VERSION, "first_format": first} | setup)

    def trials(self) -> list[Trial]:
        trials = []
        for stored in self.study.get_trials(deepcopy=False):
            if not stored.state.is_finished():  # only another program leaves such a trial
                trial_id = self.database.get_trial_id_from_study_id_trial_number(self._id, stored.number)
                self.database.set_trial_state_values(trial_id, TrialState.FAIL)
            outcome = (
                stored.user_attrs
                if stored.state == TrialState.COMPLETE
                else {"failure": "not finished"} | stored.user_attrs
            )
            state = {key: value for key, value in stored.system_attrs.items() if key.endswith(":generation")}
            trials.append(Trial(stored.number, stored.params, outcome, state))
        return trials

    def add(self, trial: Trial, goal: Goal, domain: Domain) -> None:
        frozen = optuna.trial.create_trial(
            state=TrialState.FAIL if trial.failed else TrialState.COMPLETE,
            values=None if trial.failed else goal.values(trial),
            params=trial.point,
            distributions={
                name: _shown(axis, domain.start_point[name], trial.point[name])
                for name, axis in domain.space.axes.items()
            },
            user_attrs=trial.outcome | ({"feasible": goal.feasible(trial)} if trial.checked or trial.failed else {}),
            system_attrs=dict(trial.sampler_state),
            constraints=goal.constraints(trial),
        )
        frozen.datetime_start = datetime.now() - timedelta(seconds=trial.outcome.get("seconds", 0.0))
        self._rows.insert(self._id, trial.number, frozen)


def _shown(axis: Range | Grid, start: Any, value: Any) -> BaseDistribution:
    """The axis as it is stored: numeric where it can be, and wide enough for a start that lies outside."""
    if isinstance(axis, Grid):
        if not all(type(each) in (int, float) for each in (*axis.values, start)):
            return CategoricalDistribution(list(dict.fromkeys((*axis.values, start))))
        axis = Range(min(axis.values), max(axis.values), whole=isinstance(start, int))
    low, high = min(axis.low, start, value), max(axis.high, start, value)
    return distribution(replace(axis, low=low, high=high, step=None, log=axis.log and low > 0))


@contextmanager
def exclusive_store(storage: Storage, name: str, *later: str) -> Iterator[TrialStore]:
    """The study and the `later` ones, for this process alone. All locks end with the process, however it ends."""
    require_folder(storage.folder)
    storage.folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(storage.folder / ".study.lock").acquire(blocking=False)
    except Timeout:
        raise _busy(storage.folder) from None
    with lock, storage.opened() as database, database.engine.connect() as connection:
        if storage.server is not None:
            for each in (name, *later):
                key = int.from_bytes(hashlib.sha256(f"comatrack {each}".encode()).digest()[:7])
                if not connection.scalar(sqlalchemy.select(sqlalchemy.func.pg_try_advisory_lock(key))):
                    raise _busy(storage)
            connection.commit()
        storage.record()
        yield TrialStore(database, name, str(storage))


def _busy(place: object) -> InputError:
    return InputError(
        f"{place}: another process is running a study here. Wait for it, or stop it. "
        "To use more cores, give one study a larger --jobs."
    )
