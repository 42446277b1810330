import sqlite3
from contextlib import closing

import optuna
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState, create_trial

from studies.storage.trial_rows import insert_trial


def test_trials_are_stored_as_optuna_would_store_them(tmp_path):
    point = {
        "params": {"a": 0.1 + 0.2, "b": 3, "c": "dust"},
        "distributions": {
            "a": FloatDistribution(0.1, 1, log=True),
            "b": IntDistribution(1, 5),
            "c": CategoricalDistribution(["off", "dust"]),
        },
    }
    trials = [
        create_trial(values=[7, 0], user_attrs={"share": 0.01}, constraints={"share": -0.01}, **point),
        create_trial(state=TrialState.FAIL, user_attrs={"failure": "Γ"}, system_attrs={"generation": 2}, **point),
    ]
    dumps = []
    for writer in ("optuna", "ours"):
        database = optuna.storages.RDBStorage(f"sqlite:///{tmp_path / writer}")
        study = optuna.create_study(storage=database, study_name="s", directions=["maximize"] * 2)
        for number, trial in enumerate(trials):
            if writer == "optuna":
                study.add_trial(trial)
            else:
                insert_trial(database.engine, study._study_id, number, trial)
        database.engine.dispose()
        with closing(sqlite3.connect(tmp_path / writer)) as connection:
            dumps.append([line for line in connection.iterdump() if line.startswith("INSERT")])
    assert dumps[0] == dumps[1]
    assert sum('"trial_params"' in line for line in dumps[1]) == 6
