"""One trial: the same `run` as in production, on every input, with its decoys."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from studies.evaluation.false_count import mean_false_count
from tracker.data.objectives import objective_named
from tracker.data.sequence import Sequence
from tracker.data.tracks import TRUSTED_MISS_RATE
from tracker.linking.decoys import decoy_miss_rates, false_share, unrelated_detections
from tracker.params import Params
from tracker.pipeline import aligned_stage, track


@dataclass(frozen=True)
class Evaluator:
    """All that a worker needs. It is sent to each worker once."""

    sequences: tuple[Sequence, ...]
    principal_only: bool
    guards_extension: bool  # whether unrelated detections in true tracks are estimated too
    seed: int  # of the decoys
    max_false_share: float | None = None  # a trial close to it runs on more decoys
    objective: str = "miss-rate"

    def effective(self, params: Params) -> Params:
        return params.updated({"extended.enabled": False}) if self.principal_only else params

    def __call__(self, params: Params) -> dict[str, Any]:
        """Counts summed over the inputs, and the shares that the guard holds down."""
        params, totals = self.effective(params), Counter[str]()
        counts = objective_named(self.objective).counts
        for sequence in self.sequences:
            tracks = track(params, sequence)
            own = {count.name: int(count.counted(tracks.table).sum()) for count in counts}
            totals.update(tracks.counts._asdict() | own)
            if params.refine.enabled:
                totals.update({"false_tracks": tracks.false_tracks.expected})
            elif self.guards_extension and params.extended.enabled:
                unrelated, held = unrelated_detections(aligned_stage(params, sequence).linker, params)
                totals.update({"unrelated": unrelated, "held": held})
        if not params.refine.enabled:
            allowed = self.max_false_share and self.max_false_share * totals["trusted"]
            totals.update({"false_tracks": mean_false_count(partial(self._count_on_decoy, params), allowed)})
        result = {name: totals[name] for name in ("particles", "low_miss", "complete", "trusted", *own, "false_tracks")}
        shares = {"false_share": false_share(totals["false_tracks"], totals["trusted"])}
        if self.guards_extension:
            shares["unrelated_share"] = false_share(totals["unrelated"], totals["held"])
        return result | shares

    def _count_on_decoy(self, params: Params, number: int) -> int:
        linkers = (aligned_stage(params, sequence).linker for sequence in self.sequences)
        return sum(
            int(np.sum(decoy_miss_rates(each, params, self.seed, number) < TRUSTED_MISS_RATE)) for each in linkers
        )


@dataclass(frozen=True)
class Job:
    evaluator: Evaluator
    params: Params

    def run(self, sequences: tuple[Sequence, ...]) -> dict[str, Any]:
        return replace(self.evaluator, sequences=sequences)(self.params)
