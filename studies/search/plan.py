"""From a design and the user's settings to what is tried: the start, the space, and the sampler."""

import json
from dataclasses import dataclass
from typing import Any

from search_spaces import Range, SearchSpace
from search_spaces.domain import Domain
from search_spaces.space import Point
from studies.design import DEFAULT_BATCH_SIZE, Design, Settings
from studies.evaluation.evaluator import Evaluator
from studies.evaluation.guard import Guard
from studies.search.measuring import THRESHOLDS
from studies.search.modelled import MODELLED_BATCH_SIZE, Modelled
from studies.search.proposals import Listed, Proposer, Sampled, Sweep
from studies.search.searched import own_space, what_can_vary
from studies.search.start import Start, find_start
from studies.search.trials import Goal
from tracker.cli.shell import say
from tracker.data.objectives import objective_named
from tracker.data.sequence import Sequence
from tracker.params import Params
from tracker.pipeline import refinement_reads
from tracker.planted_copies import PlantedCopies, planted_copies
from tracker.version import __version__

_FALLBACK_TRIALS = 100


@dataclass(frozen=True)
class Plan:
    design: Design
    sequences: tuple[Sequence, ...]
    domain: Domain
    goal: Goal
    evaluator: Evaluator
    proposer: Proposer
    total: int  # trials
    setup: dict[str, Any]  # as the store stores it
    planted: tuple[PlantedCopies, ...] = ()  # of each sequence, if the objective counts planted particles

    def planted_in(self, others: list[Sequence], jobs: int) -> tuple[PlantedCopies, ...]:
        """Copies of other sequences, planted as those of the study's own are."""
        if not self.planted:
            return ()
        like = Params().updated(self.setup["planting"]["like"])
        return tuple(planted_copies(like, sequence, self.setup["seed"], jobs) for sequence in others)


def make_plan(
    design: Design,
    settings: Settings,
    space: SearchSpace | None,
    sequences: list[Sequence],
    stored: dict[str, Any] | None,
    origin: Start | None = None,
    fixed: Point | None = None,
) -> Plan:
    """`space` is the user's, or None for the study's own. `fixed` values hold in every trial of either."""
    asked = objective_named(settings.objective)
    objective = "trusted" if design.refines and not (asked.refined or asked.plants) else settings.objective
    refined = {"refine.enabled": True} if design.refines or asked.refined else {}
    origin = origin or find_start(design.name, settings, sequences, stored, refined=bool(refined))
    # Refinement in release 0.1.0 read the gates, and a study that it stored keeps its space.
    has_gates = stored and stored["start"]["refine.enabled"] and not all(map(refinement_reads, stored["varied"]))
    refines = bool(refined or origin.params.refine.enabled) and not has_gates
    is_scaled = False
    if space is None:
        space, is_scaled = own_space(design, origin, sequences, stored, refines=refines)
    space = space.with_fixed(fixed or {})
    start = origin.params.updated(space.fixed | design.forced | refined)
    refines = refines and start.refine.enabled and "refine.enabled" not in space.axes
    space = what_can_vary(design, space, start, sequences, refines=refines)
    if space.axes.keys() & set(THRESHOLDS):
        start = start.updated({"detection.density": None})  # it would override them
    for name, axis in space.axes.items():
        if isinstance(axis, Range) and Domain(space, start).start_point[name] is None:
            start = start.updated({name: axis.low})  # an optional parameter has no value to start from
    counts = tuple(count.name for count in objective_named(objective).counts)
    domain, goal = Domain(space, start), Goal(counts, settings.max_false_share)
    guards_extension = any(name.startswith("extended.") for name in space.axes) and not start.refine.enabled
    principal_only = design.principal_only and not refines
    guard = Guard(settings.seed, goal.max_false_share, guards_extension)
    evaluator = Evaluator(objective, principal_only, guard)

    sampler, proposer = _proposer(design, settings, domain, goal, sequences, stored)
    total = settings.trials or proposer.natural_total or design.default_trials or _FALLBACK_TRIALS
    planted, planting = _plant(start, origin, settings, sequences, stored) if asked.plants else ((), None)
    setup = {
        "package_version": __version__,
        "inputs": [sequence.name for sequence in sequences],
        "sources": [{"fingerprint": s.fingerprint, "source": s.source, "simulated": s.simulated} for s in sequences],
        "simulated": any(sequence.simulated for sequence in sequences),
        "fingerprints": sorted(sequence.fingerprint for sequence in sequences),
        "space": space.describe(),
        "varied": list(space.axes),
        "start": start.flat(),
        "measured": origin.measured and vars(origin.measured),
        "is_scaled": is_scaled,
        "lineage": origin.lineage,
        "sampler": sampler,
        "objective": objective,
        "objectives": goal.objectives,
        "planting": planting,
        "principal_only": principal_only,
        "max_false_share": goal.max_false_share,
        "seed": settings.seed,
        "batch_size": proposer.batch_size if isinstance(proposer, Sampled) else None,
    }
    return Plan(
        design,
        tuple(sequences),
        domain,
        goal,
        evaluator,
        proposer,
        min(total, proposer.natural_total or total),
        json.loads(json.dumps(setup)),
        planted,
    )


def _plant(
    start: Params, origin: Start, settings: Settings, sequences: list[Sequence], stored: dict[str, Any] | None
) -> tuple[tuple[PlantedCopies, ...], dict[str, Any]]:
    """With the record by which a resumed study plants the same particles, and knows that it has."""
    like = origin.plant_like or start
    if origin.plant_like is None and stored and stored["planting"] and Params().updated(stored["start"]) == start:
        like = Params().updated(stored["planting"]["like"])  # it may have been a stage of `python -m studies`
    planted = tuple(planted_copies(like, sequence, settings.seed, settings.jobs) for sequence in sequences)
    digests = sorted(each.digest for each in planted)
    return planted, {"like": like.flat(), "particles": sum(map(len, planted)), "digests": digests}


def _proposer(
    design: Design,
    settings: Settings,
    domain: Domain,
    goal: Goal,
    sequences: list[Sequence],
    stored: dict[str, Any] | None,
) -> tuple[str, Proposer]:
    """With the name that the study stores for it."""
    space = domain.space
    sampler = settings.sampler or (
        "grid" if space.is_grid or design.default_trials is None else _usual_sampler(design, stored)
    )
    proposer: Proposer
    if design.points or sampler == "grid":
        sampler = "matched densities" if design.points else sampler
        proposer = Listed(
            domain, design.points(domain, sequences, settings.jobs) if design.points else space.grid_points()
        )
        if proposer.n_left_out:
            say(f"{proposer.n_left_out} points of the grid have a minimum above a maximum, and are left out.")
    elif sampler == "gp":
        proposer = Modelled(domain, goal, settings.seed, settings.batch_size or MODELLED_BATCH_SIZE)
    elif sampler == "sweep":
        proposer = Sweep(domain, goal)
    else:
        proposer = Sampled(domain, goal, sampler, settings.seed, settings.batch_size or DEFAULT_BATCH_SIZE)
    return sampler, proposer


def _usual_sampler(design: Design, stored: dict[str, Any] | None) -> str:
    """Release 0.1.0 took TPE for every study, and the same command must resume what it stored."""
    return "tpe" if stored and stored["sampler"] == "tpe" else design.sampler
