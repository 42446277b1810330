"""A study's importances: which runs they need, and the record that the report reads."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from search_spaces.space import Point
from studies.advice.effects import FEWEST_BLOCKS, Block, designed_blocks, effects, grid_blocks
from studies.advice.quick_runs import QuickRuns, plan_quick_runs
from studies.evaluation.requests import Measure, Outcome, Request
from studies.search.plan import Plan
from studies.search.trials import Trial
from tracker.cli.shell import warn


@dataclass(frozen=True)
class Experiment:
    plan: Plan
    blocks: list[Block]
    quick: QuickRuns | None  # None for a full grid, which needs no run at all

    @cached_property
    def _full_runs(self) -> list[Request]:
        return [Request(point) for block in self.blocks for point in block.points()] if self.quick else []

    @property
    def requests(self) -> list[Request]:
        """Known before any trial, and without decoys."""
        return self._full_runs + (self.quick.requests if self.quick else [])

    def importances(self, trials: list[Trial], measure: Measure) -> dict[str, Any]:
        requests, names, is_grid = self._full_runs, list(self.plan.domain.space.axes), self.quick is None
        outcomes = measure(requests)
        if failures := [outcome["failure"] for outcome in outcomes if "failure" in outcome]:
            warn(
                f"{len(failures)} of the {len(requests)} runs for the importances failed, and are left out of them. "
                f"The first: {failures[0]}"
            )
        runs = [(trial.point, trial.outcome) for trial in trials] if is_grid else []
        runs += [(request.point, outcome) for request, outcome in zip(requests, outcomes, strict=True)]
        known: dict[tuple[Any, ...], Outcome] = {tuple(map(point.get, names)): outcome for point, outcome in runs}
        rows = []
        for objective in self.plan.goal.objectives:

            def value(point: Point, objective: str = objective) -> float | None:
                return known.get(tuple(map(point.get, names)), {}).get(objective)

            guide = self.quick.guide(objective, measure) if self.quick else None
            found = effects(self.blocks, names, value, exhaustive=is_grid, guide=guide)
            total = sum(effect.size or 0.0 for effect in found.values())
            for name, effect in found.items():
                share = effect.size and effect.size / total
                row = {"effect": effect.size, "effect_err": effect.error, "share": share}
                rows.append({"objective": objective, "parameter": name} | row)
        return {"method": "full grid" if is_grid else "elementary effects", "runs": len(requests), "rows": rows}


def plan_experiment(plan: Plan, n_runs: int | None, usual_blocks: int) -> Experiment | None:
    """`n_runs` is the user's wish, which is rounded down to whole blocks; 0 asks for no importances."""
    space = plan.domain.space
    if n_runs == 0:
        return None
    if plan.setup["sampler"] == "grid" and plan.total == plan.proposer.natural_total:
        return Experiment(plan, grid_blocks(space.grid_values(), space.grid_points()), None)
    n_blocks = usual_blocks if n_runs is None else max(n_runs // (len(space.axes) + 1), FEWEST_BLOCKS)
    domain, seed = plan.domain, plan.setup["seed"]
    return Experiment(plan, designed_blocks(domain, n_blocks, seed), plan_quick_runs(domain, n_blocks, seed))
