"""The end of a study: picking a trial, and comparing it with the start."""

from typing import Any

from reports.gains import NOISE_SIGMAS
from studies.evaluation.requests import Measure, Outcome, Request, settled
from studies.search.comparison import compare
from studies.search.late_checks import check_until_settled
from studies.search.plan import Plan
from studies.search.trials import Goal, Trial
from tracker.cli.shell import warn
from tracker.data.objectives import count_named, number_of
from tracker.data.sequence import Sequence
from tracker.errors import InputError


def counts_in_words(goal: Goal, outcome: Outcome) -> str:
    return ", ".join(number_of(outcome[name], name) for name in goal.objectives)


def pick_trial(goal: Goal, trials: list[Trial], chosen: int | None, measure: Measure) -> Trial | None:
    """The trial that `--pick` names, or else the best. In `trials`, it and the Pareto front end up checked."""
    check_until_settled(trials, goal.front, measure)
    if chosen is not None:
        check_until_settled(trials, lambda known: known[chosen : chosen + 1], measure)
    failed = [trial for trial in trials if trial.failed]
    if failed:
        warn(
            f"{len(failed)} of {len(trials)} trials failed; the report has the details. "
            f"Trial {failed[0].number}: {failed[0].outcome['failure']}"
        )
    if chosen is None:
        return goal.pick(trials)
    if chosen >= len(trials) or trials[chosen].failed:
        raise InputError(f"--pick {chosen}: no such completed trial. The study has trials 0 to {len(trials) - 1}.")
    if not goal.feasible(trials[chosen]):
        warn(
            f"Trial {chosen} fails the false-track guard: too many of its tracks are estimated to be false. "
            "It is used only because --pick names it."
        )
    return trials[chosen]


def start_unless_clearly_beaten(goal: Goal, start: Trial, best: Trial, measure: Measure) -> Trial:
    """The highest of several noisy counts is high by luck, or by false tracks. Neither is worth leaving the start."""
    if (
        best is start
        or not goal.feasible(start)
        or not (tuning := compare(start.point, best.point, goal, measure, "none"))
    ):
        return best
    change = tuning[goal.objectives[0]]
    more_false = max(best.outcome["false_tracks"] - start.outcome["false_tracks"], 0.0)
    if (count := count_named(goal.objectives[0])) and count.planted:  # no false track is among them
        more_false = 0.0
    return best if change["gain"] - more_false > NOISE_SIGMAS * change["noise"] else start


def comparisons(
    plan: Plan, start: Trial, picked: Trial, validation: list[Sequence], measure: Measure, jobs: int
) -> dict[str, Any]:
    """Start against pick: under "tuning" on the study's inputs, and under "validation" on the others."""
    found = {}
    if tuning := compare(start.point, picked.point, plan.goal, measure, "none"):
        if any(tuning["best"][name] != picked.outcome[name] for name in plan.goal.objectives):
            warn(
                f"Trial {picked.number} was stored with {counts_in_words(plan.goal, picked.outcome)}, but its values "
                f"now give {counts_in_words(plan.goal, tuning['best'])}. Another version of comatrack made it: "
                "add --overwrite to start this study anew."
            )
        if not start.failed:
            shares = {"start": start.outcome | tuning["start"], "best": picked.outcome | tuning["best"]}
            found["tuning"] = tuning | shares | {"inputs": plan.setup["inputs"]}

    def start_and_best(requests: list[Request]) -> list[Outcome]:
        inputs = tuple(validation), plan.planted_in(validation, jobs)
        before, after = (each.job(plan.evaluator, plan.domain.start).run(*inputs) for each in requests)
        return [settled(before, after), settled(after, after)]

    if validation and (held_out := compare(start.point, picked.point, plan.goal, start_and_best, "full")):
        found["validation"] = held_out | {"inputs": [sequence.name for sequence in validation]}
    return found


def why_nothing_is_feasible(plan: Plan, trials: list[Trial]) -> str:
    name, goal = plan.design.name, plan.goal
    finished = [trial for trial in trials if not trial.failed]
    if not finished:
        return f"Every trial of the {name} study failed, so there is no result. Fix the cause, and use another --out."
    limit = goal.max_false_share or 0.0
    lowest = limit + min(max(goal.constraints(trial).values()) for trial in finished)
    other_way = "In a crowded field, 'python -m studies.refined --auto' makes far fewer false tracks."
    if plan.domain.start.refine.enabled:
        other_way = "A lower refine.max_false_share trusts fewer doubtful tracks."
    return (
        f"No feasible trial: every trial of the {name} study has a share of false tracks above {limit:g} "
        f"(the lowest is "
        f"{lowest:.3f}). Add trials, raise the S/N thresholds, or raise --max-false-share. {other_way}"
    )
