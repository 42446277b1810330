"""Which parameters a study searches on its inputs, and in which ranges."""

from dataclasses import replace
from typing import Any

import numpy as np

from search_spaces import Grid, Range, SearchSpace
from search_spaces.scaling import from_description, scaled
from studies.design import REFINED, Design
from studies.search.measuring import THRESHOLDS
from studies.search.start import Start, has_same_inputs
from tracker.cli.shell import say
from tracker.data.cadence import find_cadence
from tracker.data.sequence import Sequence
from tracker.detection.image_sequence import ImageSequence
from tracker.errors import InputError, some_of
from tracker.params import Params
from tracker.pipeline import refinement_reads

_LOWEST_ON_IMAGES = (2.5, 2.0)  # S/N: deeper costs another search of the pixels, and the noise runs together


class NothingToTuneError(InputError):
    """No parameter of the space can change the result on this input."""


def own_space(
    design: Design, origin: Start, sequences: list[Sequence], stored: dict[str, Any] | None, *, refines: bool
) -> tuple[SearchSpace, bool]:
    """The space of a study that the user gave none, and whether it was scaled to the start."""
    space, start = design.search_space(), origin.params.flat()
    is_same = stored and origin.measured and stored["measured"] == vars(origin.measured)
    is_same = is_same and stored and Params().updated(stored["start"]) == origin.params.updated(design.forced)
    if stored and is_same and stored["is_scaled"] and has_same_inputs(stored, sequences):
        # It may have been a stage of `python -m studies`, whose spaces are smaller.
        return from_description(stored["space"], space.source), True
    if refines and not any(map(refinement_reads, space.axes)):
        say(f"A refined run uses none of the parameters in {space.source}. Those that it does use are tuned instead.")
        design, space = REFINED, REFINED.search_space()
    if origin.measured is None and not design.refines:
        return space, False
    # The gates follow the measurement, since an earlier study may have left one that does not matter anywhere.
    anchors = origin.measured.anchors if origin.measured else {}
    space = scaled(space, anchors | {name: start[name] for name in (*THRESHOLDS, "tracking.r_init", "tracking.r_off")})
    axes = dict(space.axes)
    for name in THRESHOLDS:
        lowest, axis = min(lowest_useful(name, sequences), start[name]), axes.get(name)
        if isinstance(axis, Grid):
            axes[name] = Grid(tuple(value for value in axis.values if value >= lowest))
        elif isinstance(axis, Range) and lowest < axis.high:
            axes[name] = replace(axis, low=max(axis.low, lowest))
    return space.with_axes(axes | _raised_to_the_minima(axes, origin.params)), True


def _raised_to_the_minima(axes: dict[str, Range | Grid], start: Params) -> dict[str, Range | Grid]:
    """The grids of the extended maxima, in which the gate's minimum takes the place of all values below it."""
    raised: dict[str, Range | Grid] = {}
    for gate in ("r", "omega", "dv"):
        lowest = getattr(start.extended_gates, f"{gate}_min")
        if isinstance(axis := axes.get(name := f"extended.{gate}_max"), Grid):
            raised[name] = Grid(tuple(dict.fromkeys(max(value, lowest) for value in axis.values)))
    return raised


def lowest_useful(threshold: str, sequences: list[Sequence]) -> float:
    floors = (_LOWEST_ON_IMAGES if isinstance(s, ImageSequence) else s.lowest_thresholds() for s in sequences)
    return min(floor[THRESHOLDS.index(threshold)] for floor in floors)


def what_can_vary(
    design: Design, space: SearchSpace, start: Params, sequences: list[Sequence], *, refines: bool = False
) -> SearchSpace:
    """The space without the parameters that change nothing here, and without thresholds below all rows."""
    extends = not design.principal_only and (start.extended.enabled or "extended.enabled" in space.axes)
    idle, axes = {}, dict(space.axes)
    cadences = [find_cadence(sequence.frames, np.ones(len(sequence.frames), bool)) for sequence in sequences]
    for name, axis in space.axes.items():
        if refines and not refinement_reads(name):
            idle[name] = "a refined run does not read them"
        elif name.startswith("extended.") and not (extends and any(len(cadence.extended) for cadence in cadences)):
            idle[name] = "the input has no extended part" if extends else "extended tracking is off"
        elif name in THRESHOLDS:
            kind = name.partition(".")[2]
            floors = [s.lowest_thresholds()[THRESHOLDS.index(name)] for s in sequences if kind in s.thresholds_in_use]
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
