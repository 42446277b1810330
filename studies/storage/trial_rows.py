"""A finished trial as rows of Optuna's tables.

`Study.add_trial` writes the same rows with some sixty queries, which takes a tenth of a trial's time.
"""

import json
from typing import Any

import sqlalchemy
from optuna.distributions import distribution_to_json
from optuna.storages._rdb import models
from optuna.trial import FrozenTrial


def insert_trial(engine: sqlalchemy.Engine, study_id: int, number: int, trial: FrozenTrial) -> None:
    """In one transaction. The caller is the study's only writer, so it knows the trial's number."""
    times = {"datetime_start": trial.datetime_start, "datetime_complete": trial.datetime_complete}
    with engine.begin() as connection:
        head = {"study_id": study_id, "number": number, "state": trial.state, **times}
        key: Any = connection.execute(sqlalchemy.insert(models.TrialModel), head).inserted_primary_key
        for table, rows in _details(trial).items():
            if rows:
                connection.execute(sqlalchemy.insert(table), [row | {"trial_id": key[0]} for row in rows])


def _details(trial: FrozenTrial) -> dict[type, list[dict[str, Any]]]:
    def attributes(values: dict[str, Any]) -> list[dict[str, Any]]:
        return [{"key": key, "value_json": json.dumps(value)} for key, value in values.items()]

    values = map(models.TrialValueModel.value_to_stored_repr, trial.values or ())
    return {
        models.TrialValueModel: [
            {"objective": objective, "value": value, "value_type": kind}
            for objective, (value, kind) in enumerate(values)
        ],
        models.TrialParamModel: [
            {
                "param_name": name,
                "param_value": trial.distributions[name].to_internal_repr(value),
                "distribution_json": distribution_to_json(trial.distributions[name]),
            }
            for name, value in trial.params.items()
        ],
        models.TrialUserAttributeModel: attributes(trial.user_attrs),
        models.TrialSystemAttributeModel: attributes(trial.system_attrs),
    }
