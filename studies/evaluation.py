"""One trial: the same `run` as in production, on every input, with its decoy."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from tracker.params import Params
from tracker.pipeline import aligned_stage, run
from tracker.quality.decoy import decoy_miss_rates, false_share, unrelated_detections
from tracker.sequence import Sequence
from tracker.tracks import TRUSTED_MISS_RATE

OBJECTIVES = {"miss-rate": ("low_miss", "complete"), "trusted": ("trusted",)}


@dataclass(frozen=True)
class Evaluator:
    """All that a worker needs. It is sent to each worker once."""

    sequences: tuple[Sequence, ...]
    principal_only: bool
    guards_extension: bool  # whether unrelated detections in true tracks are estimated too
    seed: int  # of the decoy

    def effective(self, params: Params) -> Params:
        return params.updated({"extended.enabled": False}) if self.principal_only else params

    def __call__(self, params: Params) -> dict[str, Any]:
        """Counts summed over the inputs, and the shares that the guard holds down."""
        params, totals = self.effective(params), Counter[str]()
        for sequence in self.sequences:
            tracks = run(params, sequence)
            linker = aligned_stage(params, sequence).linker
            totals.update(tracks.counts._asdict())
            if params.refine.enabled:
                n_false = tracks.false_tracks.expected
            else:
                n_false = int(np.sum(decoy_miss_rates(linker, params, self.seed) < TRUSTED_MISS_RATE))
                if self.guards_extension and params.extended.enabled:
                    totals.update(dict(zip(("unrelated", "held"), unrelated_detections(linker, params), strict=True)))
            totals.update({"false_tracks": n_false})
        result = {name: totals[name] for name in ("particles", "low_miss", "complete", "trusted", "false_tracks")}
        shares = {"false_share": false_share(totals["false_tracks"], totals["trusted"])}
        if self.guards_extension:
            shares["unrelated_share"] = false_share(totals["unrelated"], totals["held"])
        return result | shares
