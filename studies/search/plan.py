"""From a design and the user's settings to what is tried: the start, the space, and whether it resumes."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from search_spaces import Grid, Range, SearchSpace
from search_spaces.domain import Domain
from studies.design import Design, Settings
from studies.evaluation.evaluator import Evaluator
from studies.evaluation.guard import Guard
from studies.search.proposals import Listed, Proposer, Sampled, Sweep
from studies.search.trials import Goal
from tracker.cli.shell import say
from tracker.data.cadence import find_cadence
from tracker.data.objectives import objective_named
from tracker.data.sequence import Sequence
from tracker.errors import InputError, some_of
from tracker.files.settings import read_toml
from tracker.params import Params
from tracker.version import __version__

BEST = "best.toml"
DEFAULT_SAMPLER = "tpe"  # docs/benchmarks.md has the comparison
_FALLBACK_TRIALS = 100
_THRESHOLDS = ("detection.snr_short", "detection.snr_long")
# What a resumed study must share with the stored one, and how a message calls it.
_IDENTITY = {
    "fingerprints": "input data",
    "space": "search space",
    "start": "starting values",
    "sampler": "--sampler",
    "objectives": "--objective",
    "seed": "--seed",
    "batch_size": "--batch-size",
}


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
    design: Design, settings: Settings, space: SearchSpace, sequences: list[Sequence], stored: dict[str, Any] | None
) -> Plan:
    start, lineage = _start(design, settings, space, stored)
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

    sampler = settings.sampler or ("grid" if space.is_grid or design.default_trials is None else DEFAULT_SAMPLER)
    proposer: Proposer
    if design.points or sampler == "grid":
        sampler = "matched densities" if design.points else sampler
        proposer = Listed(
            domain, design.points(domain, sequences, settings.jobs) if design.points else space.grid_points()
        )
        if proposer.n_left_out:
            say(f"{proposer.n_left_out} points of the grid have a minimum above a maximum, and are left out.")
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
        "lineage": lineage,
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


def why_not_resumable(stored: dict[str, Any], setup: dict[str, Any], sequences: list[Sequence]) -> str | None:
    if stored["fingerprints"] == sorted(sequence.release_fingerprint for sequence in sequences):
        stored = stored | {"fingerprints": setup["fingerprints"]}
    for key, what in _IDENTITY.items():
        old, new = stored[key], setup[key]
        if key == "start":  # parameters that a later release added hold their defaults
            old = Params().updated(old).flat()
        if old == new:
            continue
        if key == "fingerprints":
            return f"it has other {what} ({some_of(stored['inputs'])} as it was then, with its mask)"
        if isinstance(old, dict):
            name = next(name for name in old | new if old.get(name) != new.get(name))
            return f"it differs in its {what}: {name} was {old.get(name)}, and is now {new.get(name)}"
        return f"its {what} was {old}, and is now {new}"
    return None


def _start(
    design: Design, settings: Settings, space: SearchSpace, stored: dict[str, Any] | None
) -> tuple[Params, list[str]]:
    """The starting values, and the studies that they came through."""
    best = settings.out / BEST
    path: Path | None = settings.params or (best if best.exists() else None)
    lineage = list(read_toml(path).get("tuned", {}).get("lineage", [])) if path else []
    is_own_result = path is not None and path.resolve() == best.resolve() and design.name in lineage
    if stored is not None and (path is None or is_own_result) and not (settings.overwrite and path is None):
        start, lineage = Params().updated(stored["start"]), stored["lineage"]
    else:
        start = Params.load(path) if path else Params()
    refined = {"refine.enabled": True} if objective_named(settings.objective).refined else {}
    return start.updated(settings.overrides | space.fixed | design.forced | refined), lineage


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
