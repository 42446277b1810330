"""How much each parameter changes each count, as a table."""

import math
from pathlib import Path

import pandas as pd

from reports.gains import NOISE_SIGMAS
from reports.rough_importances import rough_importances
from reports.stored_study import StoredStudy
from tracker.files.atomic import write_text

IMPORTANCES = "importances.csv"
ROUGH = "rough"
NO_EFFECT, UNCLEAR, NOT_MEASURED = "no measurable effect", "uncertain", "not measured: its runs failed"
_COLUMNS = ["study", "objective", "parameter", "effect", "effect_err", "share", "method"]
_SMALLEST_EFFECT = 0.5  # tracks: less rounds to none
_SMALL_PART = 0.01  # of a count; chosen by judgement


def importance_table(study: StoredStudy) -> pd.DataFrame:
    """For each objective, the largest share first. Rough ones have no effect in tracks."""
    rows, method = [], ROUGH
    if study.importances:
        rows, method = study.importances["rows"], study.importances["method"]
    elif study.setup["first_format"] == 1:
        for objective in study.objectives:
            shares = rough_importances(study.trials[study.varied], study.trials[objective]) or {}
            rows += [{"objective": objective, "parameter": name, "share": share} for name, share in shares.items()]
    table = pd.DataFrame(rows, columns=_COLUMNS).assign(study=study.name, method=method)
    table = table.astype(dict.fromkeys(("effect", "effect_err", "share"), float))
    by_share = table.sort_values("share", ascending=False, kind="stable")
    return by_share.sort_values("objective", key=lambda names: names.map(study.objectives.index), kind="stable")


def why_no_effect(effect: float, error: float, count: float) -> str | None:
    """None for an effect that stands out from its error. `count` is the number of tracks that it acts on."""
    if math.isnan(effect):
        return NOT_MEASURED
    if effect >= _SMALLEST_EFFECT and effect > NOISE_SIGMAS * error:
        return None
    # Wide error bars do not show that a parameter is idle, unless all that they allow is small.
    return NO_EFFECT if effect + NOISE_SIGMAS * error <= max(_SMALL_PART * count, 1.0) else UNCLEAR


def write_importances(folder: Path, studies: list[StoredStudy]) -> None:
    tables = [table for table in map(importance_table, studies) if len(table)]
    if tables:
        write_text(
            folder / IMPORTANCES, pd.concat(tables).to_csv(index=False, float_format="%.6g", lineterminator="\n")
        )
    else:
        (folder / IMPORTANCES).unlink(missing_ok=True)


def effect_in_words(effect: float, error: float) -> str:
    decimals = 1 if (error or effect) < 3 else 0
    return f"{effect:.{decimals}f} ± {error:.{decimals}f}" if error else f"{effect:.{decimals}f}"
