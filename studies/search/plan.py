"""From a design and the user's settings to what is tried: the start, the space, and the sampler."""

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from search_spaces import Grid, Range, SearchSpace
from search_spaces.domain import Domain
from studies.design import Design, Settings
from studies.evaluation.evaluator import Evaluator
from studies.evaluation.guard import Guard
from studies.search.modelled import Modelled
from studies.search.proposals import Listed, Proposer, Sampled, Sweep
from studies.search.start import Start, find_start
from studies.search.trials import Goal
from tracker.cli.shell import say
from tracker.data.cadence import find_cadence
from tracker.data.objectives import objective_named
from tracker.data.sequence import Sequence
from tracker.errors import InputError, some_of
from tracker.params import Params
from tracker.version import __version__

_FALLBACK_TRIALS = 100
_THRESHOLDS = ("detection.snr_short", "detection.snr_long")


class NothingToTuneError(InputError):
    """No parameter of the space can change the result on this input."""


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


def make_plan(
    design: Design,
    settings: Settings,
    space: SearchSpace,
    sequences: list[Sequence],
    stored: dict[str, Any] | None,
    origin: Start | None = None,
) -> Plan:
    origin = origin or find_start(design.name, settings, stored)
    refined = {"refine.enabled": True} if objective_named(settings.objective).refined else {}
    start = origin.params.updated(space.fixed | design.forced | refined)
    space = what_can_vary(design, space, start, sequences)
    if space.axes.keys() & set(_THRESHOLDS):
        start = start.updated({"detection.density": None})  # it would override them
    for name, axis in space.axes.items():
        if isinstance(axis, Range) and Domain(space, start).start_point[name] is None:
            start = start.updated({name: axis.low})  # an optional parameter has no value to start from
    counts = tuple(count.name for count in objective_named(settings.objective).counts)
    domain, goal = Domain(space, start), Goal(counts, settings.max_false_share)
    guards_extension = any(name.startswith("extended.") for name in space.axes) and not start.refine.enabled
    guard = Guard(settings.seed, goal.max_false_share, guards_extension)
    evaluator = Evaluator(settings.objective, design.principal_only, guard)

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
        proposer = Modelled(domain, goal, settings.seed, settings.batch_size)
    elif sampler == "sweep":
        proposer = Sweep(domain, goal)
    else:
        proposer = Sampled(domain, goal, sampler, settings.seed, settings.batch_size)
    total = settings.trials or proposer.natural_total or design.default_trials or _FALLBACK_TRIALS
    setup = {
        "package_version": __version__,
        "inputs": [sequence.name for sequence in sequences],
        "sources": [{"fingerprint": s.fingerprint, "source": s.source, "simulated": s.simulated} for s in sequences],
        "simulated": any(sequence.simulated for sequence in sequences),
        "fingerprints": sorted(sequence.fingerprint for sequence in sequences),
        "space": space.describe(),
        "varied": list(space.axes),
        "start": start.flat(),
        "lineage": origin.lineage,
        "sampler": sampler,
        "objective": settings.objective,
        "objectives": goal.objectives,
        "principal_only": design.principal_only,
        "max_false_share": goal.max_false_share,
        "seed": settings.seed,
        "batch_size": settings.batch_size if isinstance(proposer, Sampled) else None,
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
    )


def _usual_sampler(design: Design, stored: dict[str, Any] | None) -> str:
    """Release 0.1.0 took TPE for every study, and the same command must resume what it stored."""
    return "tpe" if stored and stored["first_format"] == 1 else design.sampler


def what_can_vary(design: Design, space: SearchSpace, start: Params, sequences: list[Sequence]) -> SearchSpace:
    """The space without the parameters that change nothing here, and without thresholds below all rows."""
    extends = not design.principal_only and (start.extended.enabled or "extended.enabled" in space.axes)
    idle, axes = {}, dict(space.axes)
    cadences = [find_cadence(sequence.frames, np.ones(len(sequence.frames), bool)) for sequence in sequences]
    for name, axis in space.axes.items():
        if name.startswith("extended.") and not (extends and any(len(cadence.extended) for cadence in cadences)):
            idle[name] = "the input has no extended part" if extends else "extended tracking is off"
        elif name in _THRESHOLDS:
            kind = name.partition(".")[2]
            floors = [s.lowest_thresholds()[_THRESHOLDS.index(name)] for s in sequences if kind in s.thresholds_in_use]
            if not floors:
                idle[name] = "the input has no " + (
                    "long exposures" if any(s.thresholds_in_use for s in sequences) else "column 'snr'"
                )
            elif isinstance(axis, Range) and axis.high <= min(floors):
                idle[name] = f"the input has no S/N below {min(floors):g}"
            elif isinstance(axis, Range) and not axis.step:
                axes[name] = replace(axis, low=max(axis.low, min(floors)))
    reasons = "; ".join(
        f"{some_of(name for name in idle if idle[name] == why)} ({why})" for why in dict.fromkeys(idle.values())
    )
    varied: dict[str, Range | Grid] = {name: axis for name, axis in axes.items() if name not in idle}
    if not varied:
        raise NothingToTuneError(
            f"{some_of(sequence.name for sequence in sequences)}: nothing for the {design.name} study to vary: "
            f"{reasons}. Leave this study out."
        )
    if idle:
        say(f"Not searched: {reasons}.")
    return space.with_axes(varied)
