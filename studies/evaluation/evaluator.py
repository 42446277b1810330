"""One run of a study: the same tracking as in production, on every input, and what else it is asked for."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from reports.gains import CountedPoints, counted_points, n_changed
from studies.evaluation.guard import Guard
from tracker.data.objectives import Count, objective_named
from tracker.data.sequence import Sequence
from tracker.outputs.tracks import Tracks
from tracker.params import Params
from tracker.pipeline import track

MISS_RATE_EDGES = np.arange(0, 105, 5)  # %
Check = Literal["none", "one decoy", "full"]  # how far false tracks are looked for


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
        return params.updated({"extended.enabled": False}) if self.principal_only else params


@dataclass(frozen=True)
class Job:
    evaluator: Evaluator
    params: Params
    check: Check = "full"
    to_beat: tuple[float, ...] | None = (
        None  # a run that does not beat these counts cannot be picked, and goes unchecked
    )
    against: Params | None = None  # the tracks gained and lost are counted against these parameters
    histograms: bool = False

    def run(self, sequences: tuple[Sequence, ...]) -> dict[str, Any]:
        """Counts summed over the inputs and, if they are checked, the shares that the guard holds down."""
        evaluator, counts = self.evaluator, self.evaluator.counts
        # First, so that the stages that the guard finds in memory are those of this job's own parameters.
        references = [self._reference(sequence, self.against) for sequence in sequences] if self.against else []
        params = evaluator.effective(self.params)
        runs = [(sequence, track(params, sequence)) for sequence in sequences]
        each = [_counted(tracks, counts) for _, tracks in runs]
        outcome: dict[str, Any] = {name: sum(found[name] for found in each) for name in each[0]}
        if len(sequences) > 1:
            outcome["by_input"] = {
                sequence.fingerprint: [found[count.name] for count in counts]
                for sequence, found in zip(sequences, each, strict=True)
            }
        if references:
            outcome["changed"] = {
                count.name: sum(
                    n_changed(reference[count.name], counted_points(tracks, count))
                    for reference, (_, tracks) in zip(references, runs, strict=True)
                )
                for count in counts
            }
        is_beaten = self.to_beat is not None and tuple(outcome[count.name] for count in counts) <= self.to_beat
        if self.check != "none" and not is_beaten:
            outcome |= evaluator.guard.shares(params, runs, one_decoy=self.check == "one decoy")
        if self.histograms:
            real = [tracks.table["miss_rate"][tracks.table["kind"] == "particle"] for _, tracks in runs]
            decoy = [evaluator.guard.decoy_miss_rates(params, sequence, tracks) for sequence, tracks in runs]
            for name, rates in (("miss_rates", real), ("decoy_miss_rates", decoy)):
                outcome[name] = np.histogram(np.concatenate(rates), MISS_RATE_EDGES)[0].tolist()
        return outcome

    def _reference(self, sequence: Sequence, params: Params) -> dict[str, CountedPoints]:
        compute = partial(_points_of, sequence)
        return sequence.stages.reuse("reference", compute, self.evaluator.effective(params), self.evaluator.objective)


def _points_of(sequence: Sequence, params: Params, objective: str) -> dict[str, CountedPoints]:
    tracks = track(params, sequence)
    return {count.name: counted_points(tracks, count) for count in objective_named(objective).counts}


def _counted(tracks: Tracks, counts: tuple[Count, ...]) -> dict[str, int]:
    usual = tracks.counts
    always = {name: getattr(usual, name) for name in ("particles", "low_miss", "complete", "trusted")}
    return always | {count.name: int(count.counted(tracks.table).sum()) for count in counts}
