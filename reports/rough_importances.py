"""Importances guessed from the trials alone, for studies of release 0.1.0, which measured none."""

import warnings

import numpy as np
import optuna
import pandas as pd
from optuna.distributions import FloatDistribution

FEWEST_TRIALS = 5
_BEST_SHARE = 0.25  # Optuna's tenth is a handful of trials in a study of usual size


def rough_importances(points: pd.DataFrame, values: pd.Series) -> dict[str, float] | None:
    """PED-ANOVA importances for a high value, summing to 1; None if they are undetermined.

    They take the sampler's path for an effect, so another seed may well give another order.
    """
    varying = [name for name in points if points[name].nunique() > 1]
    if len(values) < FEWEST_TRIALS or values.nunique() < 2 or not varying:
        return None
    # Ranks make the result independent of each parameter's scale, and take in choices too.
    ranks = points[varying].rank(method="dense").apply(lambda column: (column - 1) / (column.max() - 1))
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study, unit = optuna.create_study(direction="maximize"), dict.fromkeys(varying, FloatDistribution(0, 1))
    # Trials that tie with the worst say nothing about what makes the best ones good.
    share = min(_BEST_SHARE, float(np.mean(values > values.min())))
    study.add_trials(
        optuna.trial.create_trial(params=row, distributions=dict(unit), value=float(value))
        for row, value in zip(ranks.to_dict("records"), values, strict=True)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        evaluator = optuna.importance.PedAnovaImportanceEvaluator(target_quantile=share)
        found = optuna.importance.get_param_importances(study, evaluator=evaluator, normalize=False)
    total = sum(found.values())
    return (
        {name: found.get(name, 0.0) / total for name in [*found, *points.columns.difference(found)]}
        if total > 0
        else None
    )
