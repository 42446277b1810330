"""A study's result in plain sentences, for the report and the console."""

from reports.importances import ROUGH, effect_in_words, importance_table, why_no_effect
from reports.stored_study import StoredStudy
from tracker.data.objectives import number_of, phrase_of

_WORTH_NAMING = 0.1  # share of all effects; chosen by judgement
_MOST_NAMED = 4


def findings(study: StoredStudy) -> list[str]:
    """What was gained, which parameters mattered, and which can keep their starting values."""
    return [_what_was_gained(study), _what_mattered(study), _what_can_stay(study)]


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _what_was_gained(study: StoredStudy) -> str:
    lead, picked = study.objectives[0], study.result["trial"]
    best, tuning = study.trials[lead][picked], study.result.get("tuning")
    if picked == 0:
        how = (
            "The starting values were picked"
            if study.result["by_hand"]
            else "No trial clearly beat the starting values"
        )
        return f"{how}, which give {number_of(best, lead)}."
    if tuning is None:
        return f"Trial {picked} gives {number_of(best, lead)}; it could not be compared with the starting values."
    change, start = tuning[lead], tuning["start"][lead]
    sentence = (
        f"Tuning took the {phrase_of(lead)} from {start:,} to {tuning['best'][lead]:,}, a "
        f"{'gain' if change['gain'] >= 0 else 'loss'} of {abs(change['gain']):,} ± {change['noise']:.0f} that is "
        f"{'within' if change['within_noise'] else 'beyond'} the noise"
    )
    return f"{sentence}." if study.trials["feasible"][0] else f"{sentence}; the start fails the false-track guard."


def _what_mattered(study: StoredStudy) -> str:
    lead, table = study.objectives[0], importance_table(study)
    rows = table[table["objective"] == lead]
    if rows.empty:
        return "Which parameters matter was not measured."
    if (rows["method"] == ROUGH).all():
        return f"By a rough guess from the trials, {rows['parameter'].iloc[0]} mattered most."
    count = study.trials[lead].max()
    clear = [row for row in rows.itertuples() if not why_no_effect(row.effect, row.effect_err, count)]
    if not clear:
        return "No parameter had an effect that stands out from its error."
    named = [row for row in clear if row.share >= _WORTH_NAMING][:_MOST_NAMED] or clear[:1]
    return (
        f"The {'parameters that mattered most were' if len(named) > 1 else 'parameter that mattered most was'} "
        + _listed([f"{row.parameter} ({effect_in_words(row.effect, row.effect_err)} tracks)" for row in named])
        + "."
    )


def _what_can_stay(study: StoredStudy) -> str:
    if "closest" not in study.result:
        return "Which parameters can keep their starting values was not tried."
    moved = study.result["closest"]["moved"]
    kept = [name for name in study.varied if name not in moved]
    if not moved:
        return "Every parameter can keep its starting value."
    if not kept:
        return "No parameter can keep its starting value."
    if len(moved) < len(kept):
        return f"All parameters but {_listed(moved)} can keep their starting values."
    return f"Only {_listed(kept)} can keep {'their starting values' if len(kept) > 1 else 'its starting value'}."


def what_the_pick_gives_up(study: StoredStudy) -> list[str]:
    """The pick follows the leading count alone, so it may lose tracks of another."""
    sentences, lead, front = [], study.objectives[0], study.pareto_front()
    picked, tuning = study.trials.loc[study.result["trial"]], study.result.get("tuning")
    for name in study.objectives[1:]:
        if tuning is None or tuning[name]["gain"] >= 0:
            continue
        change, start = tuning[name], tuning["start"][name]
        sentence = (
            f"The pick gives up {number_of(-change['gain'], name)}, from {start:,} to {tuning['best'][name]:,}, "
            f"which is {'within' if change['within_noise'] else 'beyond'} the noise."
        )
        keeping = front[front[name] >= start]
        if len(keeping) and keeping.index[0] not in (0, picked.name):
            sentence += (
                f" --pick {keeping.index[0]} has {keeping[name].iloc[0]:,} of them, and "
                f"{keeping[lead].iloc[0]:,} {phrase_of(lead)}."
            )
        sentences.append(sentence)
    return sentences
