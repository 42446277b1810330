"""All advice on a picked trial, as the study stores it with its result."""

import math
from typing import Any

from reports.gains import NOISE_SIGMAS
from reports.reuse import Candidate, cross_table
from studies.advice.closest import closest_to_start
from studies.advice.edges import edge_doubts, is_level
from studies.advice.profiles import profiles
from studies.evaluation.requests import Measure
from studies.search.late_checks import check_until_settled
from studies.search.plan import Plan
from studies.search.trials import Goal, Trial
from tracker.data.sequence import Sequence


def advise(plan: Plan, trials: list[Trial], picked: Trial, measure: Measure) -> dict[str, Any]:
    domain, goal = plan.domain, plan.goal
    advice = {"profiles": profiles(domain, goal, picked.point, measure, plan.design.profile_rounds)}
    advice["closest"] = closest_to_start(domain, goal, picked, advice["profiles"], measure)
    if len(plan.sequences) > 1 and (reuse := _reuse(plan, trials, picked, measure)):
        advice["reuse"] = reuse
    return advice


def doubts(plan: Plan, picked: Trial, result: dict[str, Any]) -> list[str]:
    start = plan.domain.start_point
    if "closest" in result:
        needed = [name for name in result["closest"]["moved"] if not is_level(plan.domain, name, result["profiles"])]
    elif "tuning" in result and not result["tuning"][plan.goal.objectives[0]]["within_noise"]:
        needed = [name for name, value in picked.point.items() if value != start[name]]
    else:
        needed = []
    return edge_doubts(plan.domain, picked.point, needed, list(plan.sequences))


def planting_doubts(plan: Plan, start: Trial, picked: Trial) -> list[str]:
    """The planted particles only stand in for the real ones, whose tracks should not become fewer."""
    if not plan.planted or not plan.goal.feasible(start):
        return []
    before, after = start.outcome["trusted"], picked.outcome["trusted"]
    if before - after <= NOISE_SIGMAS * math.sqrt(before):
        return []
    return [
        f"The pick recovers more planted particles, but the input's own trusted tracks fall from {before:,} to "
        f"{after:,}. The planted particles may be unlike the real ones: compare with a study of another --objective."
    ]


def _reuse(plan: Plan, trials: list[Trial], picked: Trial, measure: Measure) -> dict[str, Any] | None:
    """The picked trial, and the trial that is best on each input, on every input."""

    def leaders(known: list[Trial]) -> list[Trial]:
        return [leader for sequence in plan.sequences if (leader := _best_on(sequence, plan.goal, known))]

    check_until_settled(trials, leaders, measure)
    if len(own := leaders(trials)) < len(plan.sequences):  # trials of release 0.1.0 hold only the sums
        return None

    def candidate(label: str, trial: Trial, home: tuple[int, ...]) -> Candidate:
        return Candidate(
            f"{label} (trial {trial.number})", plan.evaluator.effective(plan.domain.start.updated(trial.point)), home
        )

    candidates = [candidate("The pick", picked, ())]
    candidates += [candidate(f"Best on {plan.sequences[n].name}", trial, (n,)) for n, trial in enumerate(own)]
    return cross_table(
        candidates, list(plan.sequences), plan.evaluator.objective, plan.goal.max_false_share, plan.planted
    )


def _best_on(sequence: Sequence, goal: Goal, trials: list[Trial]) -> Trial | None:
    counted = [t for t in trials if goal.may_be_feasible(t) and sequence.fingerprint in t.outcome.get("by_input", {})]
    return max(counted, key=lambda trial: trial.outcome["by_input"][sequence.fingerprint], default=None)
