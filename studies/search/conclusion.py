"""The end of a study: picking a trial, comparing it with the start, and writing best.toml."""

from typing import Any

from studies.design import Settings
from studies.evaluation.comparison import compare
from studies.search.plan import BEST, Plan
from studies.search.trials import Trial
from tracker.cli.shell import say, warn
from tracker.data.objectives import phrase_of
from tracker.data.sequence import Sequence
from tracker.errors import InputError


def counts_in_words(plan: Plan, trial: Trial) -> str:
    return ", ".join(f"{trial.outcome[name]:,} {phrase_of(name)}" for name in plan.goal.objectives)


def pick_trial(plan: Plan, trials: list[Trial], chosen: int | None) -> Trial | None:
    failed = [trial for trial in trials if trial.failed]
    if failed:
        warn(
            f"{len(failed)} of {len(trials)} trials failed; the report has the details. "
            f"Trial {failed[0].number}: {failed[0].outcome['failure']}"
        )
    if chosen is None:
        return plan.goal.pick(trials)
    if chosen >= len(trials) or trials[chosen].failed:
        raise InputError(f"--pick {chosen}: no such completed trial. The study has trials 0 to {len(trials) - 1}.")
    if not plan.goal.feasible(trials[chosen]):
        warn(f"Trial {chosen} fails the false-track guard, and is used only because --pick names it.")
    return trials[chosen]


def conclude(
    name: str, plan: Plan, picked: Trial, trials: list[Trial], validation: list[Sequence], settings: Settings
) -> dict[str, Any]:
    start, best = plan.domain.start, plan.domain.start.updated(picked.point)
    counts = {key: value for key, value in picked.outcome.items() if key not in ("seconds", "lost_workers", "feasible")}
    lineage = [*(earlier for earlier in plan.setup["lineage"] if earlier != name), name]
    origin = {
        "study": name,
        "trial": picked.number,
        "lineage": lineage,
        "principal_only": plan.evaluator.principal_only,
    }
    best.save(settings.out / BEST, tuned=origin | counts)
    say(
        f"{name}: trial {picked.number} has {counts_in_words(plan, picked)}; "
        f"estimated false share {100 * counts['false_share']:.2f} %."
    )
    result = {"trial": picked.number, "by_hand": settings.pick is not None, "params": best.flat()}
    if not trials[0].failed:
        share = 100 * trials[0].outcome["false_share"]
        say(f"  The starting values: {counts_in_words(plan, trials[0])}; {share:.2f} %.")
        result["tuning"] = compare(plan.evaluator, plan.evaluator.sequences, start, best, plan.goal.objectives)
    if validation:
        held_out = result["validation"] = compare(plan.evaluator, validation, start, best, plan.goal.objectives)
        for objective in plan.goal.objectives:
            verdict = "within the noise" if held_out[objective]["within_noise"] else "beyond the noise"
            say(
                f"  Validation, {phrase_of(objective)}: {held_out['start'][objective]:,} "
                f"to {held_out['best'][objective]:,}, {verdict}."
            )
    say(f"Wrote {settings.out / BEST}.")
    return result


def why_nothing_is_feasible(name: str, plan: Plan, trials: list[Trial]) -> str:
    finished = [trial for trial in trials if not trial.failed]
    if not finished:
        return f"Every trial of the {name} study failed, so there is no result. Mend the cause, and use another --out."
    limit = plan.goal.max_false_share or 0.0
    lowest = limit + min(max(plan.goal.constraints(trial).values()) for trial in finished)
    return (
        f"No feasible trial: none of the {name} study keeps its false share within {limit:g} "
        f"(the lowest is {lowest:.3f}), "
        f"so {BEST} was not written. Add trials, raise the S/N thresholds, or raise --max-false-share."
    )
