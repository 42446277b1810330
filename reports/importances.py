"""Which parameters decide each objective."""

import warnings

import numpy as np
import optuna
import pandas as pd
from matplotlib.figure import Figure
from optuna.distributions import FloatDistribution

from reports.pages import BLUE, GREY, new_figure
from tracker.data.objectives import title_of

FEWEST_TRIALS = 5
_BEST_SHARE = 0.25  # Optuna's tenth is a handful of trials in a study of usual size


def importances(points: pd.DataFrame, values: pd.Series) -> dict[str, float] | None:
    """PED-ANOVA importances for a high value, summing to 1; None if they are undetermined.

    Optuna's own figure is not used: for two objectives it ranks for low values, and mixes up the labels.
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


def importance_figure(points: pd.DataFrame, objectives: pd.DataFrame) -> Figure:
    """A panel per objective, each with its own order, the most important parameter on top."""
    figure = new_figure(0.9 + 0.17 * max(points.shape[1], 4))
    for axes, objective in zip(figure.subplots(1, objectives.shape[1], squeeze=False)[0], objectives, strict=True):
        axes.set_title(title_of(objective))
        found = importances(points, objectives[objective])
        if found is None:
            why = "too few trials" if len(points) < FEWEST_TRIALS else "nothing varies"
            axes.text(
                0.5, 0.5, f"undetermined\n({why})", ha="center", va="center", color=GREY, transform=axes.transAxes
            )
            axes.set_axis_off()
            continue
        axes.bar_label(axes.barh(list(found), list(found.values()), color=BLUE), fmt="%.2f", padding=2, fontsize=7)
        axes.invert_yaxis()
        axes.set(xlabel="Importance (share)", xlim=(0, 1.15 * max(found.values())))
    return figure
