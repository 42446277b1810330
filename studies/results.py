"""What a finished study leaves behind: parameter files, and a few lines on the console."""

from pathlib import Path
from typing import Any

from studies.search.conclusion import counts_in_words
from studies.search.plan import BEST, Plan
from studies.search.trials import Trial
from tracker.cli.shell import say
from tracker.data.objectives import phrase_of

_NOT_COUNTS = ("seconds", "lost_workers", "feasible", "by_input")


def write_parameters(folder: Path, name: str, plan: Plan, picked: Trial) -> None:
    counts = {key: value for key, value in picked.outcome.items() if key not in _NOT_COUNTS}
    origin = {
        "study": name,
        "trial": picked.number,
        "lineage": [*(earlier for earlier in plan.setup["lineage"] if earlier != name), name],
        "principal_only": plan.evaluator.principal_only,
    }
    plan.domain.start.updated(picked.point).save(folder / BEST, tuned=origin | counts)
    say(f"Wrote {folder / BEST}.")


def say_result(name: str, plan: Plan, trials: list[Trial], result: dict[str, Any]) -> None:
    picked, start = trials[result["trial"]], trials[0]
    say(
        f"{name}: trial {picked.number} has {counts_in_words(plan.goal, picked.outcome)}; "
        f"estimated false share {100 * picked.outcome['false_share']:.2f} %."
    )
    if not start.failed:
        share = 100 * start.outcome["false_share"]
        say(f"  The starting values: {counts_in_words(plan.goal, start.outcome)}; {share:.2f} %.")
    if held_out := result.get("validation"):
        for objective in plan.goal.objectives:
            verdict = "within the noise" if held_out[objective]["within_noise"] else "beyond the noise"
            say(
                f"  Validation, {phrase_of(objective)}: {held_out['start'][objective]:,} "
                f"to {held_out['best'][objective]:,}, {verdict}."
            )
