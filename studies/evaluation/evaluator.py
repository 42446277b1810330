"""One run of a study: the same tracking as in production, on every input, and what else it is asked for."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from reports.gains import counted_points, n_changed, particles_as_points
from studies.evaluation.guard import Guard
from studies.evaluation.same_chance import ChanceTracks
from tracker.data.objectives import Count, objective_named
from tracker.data.sequence import Sequence
from tracker.outputs.tracks import Tracks
from tracker.params import Params
from tracker.pipeline import track
from tracker.planted_copies import PlantedCopies

MISS_RATE_EDGES = np.arange(0, 105, 5)  # %
HISTOGRAMS = ("miss_rates", "decoy_miss_rates")
NEVER_STORED = ("points", "own estimate")
Check = Literal["none", "one decoy", "full"]  # how far false tracks are looked for


class Inputs(NamedTuple):
    """What the workers hold."""

    sequences: tuple[Sequence, ...]
    planted: tuple[PlantedCopies, ...] = ()  # of each sequence, if the objective counts planted particles


@dataclass(frozen=True)
class Evaluator:
    """What all runs of a study have in common."""

    objective: str
    principal_only: bool
    guard: Guard

    @property
    def counts(self) -> tuple[Count, ...]:
        return objective_named(self.objective).counts

    def effective(self, params: Params) -> Params:
        if not self.principal_only:
            return params
        return params.model_copy(update={"extended": params.extended.model_copy(update={"enabled": False})})


@dataclass(frozen=True)
class Job:
    evaluator: Evaluator
    params: Params
    check: Check = "full"
    # A run that does not beat these counts cannot be picked, and goes unchecked.
    to_beat: tuple[float, ...] | None = None
    traced: bool = False  # whether the outcome holds "points", by which `changed_tracks` compares two runs
    histograms: bool = False
    near: Params | None = None  # its decoy stands in for this run's, if both have the same chance tracks

    def run(self, sequences: tuple[Sequence, ...], planted: tuple[PlantedCopies, ...] = ()) -> dict[str, Any]:
        """Counts summed over the inputs and, if they are checked, the shares that the guard holds down.

        Only counts of planted particles come from the `planted` copies. All else is of the inputs as they are.
        """
        guard, counts, params = self.evaluator.guard, self.evaluator.counts, self.evaluator.effective(self.params)
        back = {count.name: [each.found(params, count) for each in planted] for count in counts if count.planted}
        each = {name: list(map(len, found)) for name, found in back.items()}
        if len(back) == len(counts) and self.check == "none" and not (self.traced or self.histograms):
            return {name: sum(numbers) for name, numbers in each.items()}
        chance = self._chance_tracks_nearby(sequences)  # first, since it would displace this run's stages
        runs = [(sequence, track(params, sequence)) for sequence in sequences]
        ordinary = [_counted(tracks, counts) for _, tracks in runs]
        each |= {name: [found[name] for found in ordinary] for name in ordinary[0]}
        outcome: dict[str, Any] = {name: sum(numbers) for name, numbers in each.items()}
        if len(sequences) > 1:
            outcome["by_input"] = {s.fingerprint: [each[c.name][n] for c in counts] for n, s in enumerate(sequences)}
        is_beaten = self.to_beat is not None and tuple(outcome[count.name] for count in counts) <= self.to_beat
        if is_beaten and not params.refine.enabled:
            return outcome
        if params.refine.enabled:  # it costs nothing, and may spare a later request a run of seconds
            outcome["own estimate"] = guard.shares(params, runs, one_decoy=True)
        if self.check != "none" and not is_beaten:
            known_false = chance.n_false if chance and chance.are_those_of(runs) else None
            outcome |= guard.shares(params, runs, one_decoy=self.check == "one decoy", known_false=known_false)
        if self.traced:
            points = {c.name: [counted_points(tracks, c) for _, tracks in runs] for c in counts if not c.planted}
            outcome["points"] = points | {name: list(map(particles_as_points, back[name])) for name in back}
        if self.histograms:
            real = [tracks.table["miss_rate"][tracks.table["kind"] == "particle"] for _, tracks in runs]
            decoy = [guard.decoy_miss_rates(params, sequence, tracks) for sequence, tracks in runs]
            for name, rates in zip(HISTOGRAMS, (real, decoy), strict=True):
                outcome[name] = np.histogram(np.concatenate(rates), MISS_RATE_EDGES)[0].tolist()
        return outcome

    def _chance_tracks_nearby(self, sequences: tuple[Sequence, ...]) -> ChanceTracks | None:
        if self.near is None:
            return None
        given = (self.evaluator.guard, self.evaluator.effective(self.near), sequences)
        return sequences[0].stages.reuse("chance tracks", ChanceTracks.of, *given)


def changed_tracks(outcome: dict[str, Any], other: dict[str, Any]) -> dict[str, int]:
    """Per count: the tracks that only one of two traced runs has."""
    return {name: sum(map(n_changed, points, other["points"][name])) for name, points in outcome["points"].items()}


def _counted(tracks: Tracks, counts: tuple[Count, ...]) -> dict[str, int]:
    usual = tracks.counts
    always = {name: getattr(usual, name) for name in ("particles", "low_miss", "complete", "trusted")}
    others = (count for count in counts if count.name not in always and not count.planted)
    return always | {count.name: int(count.counted(tracks.table).sum()) for count in others}
