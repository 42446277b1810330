"""The false-track guard: the shares of a run that chance made, which a feasible trial keeps within a limit."""

import math
from dataclasses import dataclass

import numpy as np

from studies.evaluation.false_count import mean_false_count
from tracker.data.arrays import Floats
from tracker.data.sequence import Sequence
from tracker.data.tracks import TRUSTED_MISS_RATE
from tracker.linking.decoys import PLANTED_SHARE, decoy_miss_rates, false_share, unrelated_detections
from tracker.outputs.tracks import Tracks
from tracker.params import Params
from tracker.pipeline import aligned_stage, audit_false_tracks

Runs = list[tuple[Sequence, Tracks]]


@dataclass(frozen=True)
class Guard:
    seed: int  # of the decoys
    max_false_share: float | None = None  # a trial close to it runs on more decoys
    watches_extension: bool = False  # whether unrelated detections in true tracks are estimated too

    def shares(
        self, params: Params, runs: Runs, *, one_decoy: bool = False, known_false: int | None = None
    ) -> dict[str, float]:
        """With `one_decoy` they are rough, and each comes with its counting error. `known_false` spares the decoy."""
        n_trusted = sum(tracks.counts.trusted for _, tracks in runs)

        def count_on_decoy(number: int) -> int:
            rates = (self.decoy_miss_rates(params, sequence, tracks, number) for sequence, tracks in runs)
            return sum(int(np.sum(each < TRUSTED_MISS_RATE)) for each in rates)

        if known_false is not None:
            n_false = float(known_false)
        elif params.refine.enabled and one_decoy:
            n_false = sum(tracks.false_tracks.expected for _, tracks in runs)
        elif params.refine.enabled:  # its own estimate chose the trusted tracks, and so could never fail the guard
            n_false = sum(audit_false_tracks(params, sequence, self.seed) for sequence, _ in runs)
        else:
            allowed = None if one_decoy or self.max_false_share is None else self.max_false_share * n_trusted
            n_false = mean_false_count(count_on_decoy, allowed)
        shares = {"false_tracks": n_false, "false_share": false_share(n_false, n_trusted)}
        errors = {"false_share_err": false_share(math.sqrt(n_false), n_trusted)}
        if self.watches_extension:
            extended = [sequence for sequence, _ in runs] if params.extended.enabled else []
            found = [unrelated_detections(aligned_stage(params, sequence).linker, params) for sequence in extended]
            n_unrelated, n_held = sum(n for n, _ in found), sum(n for _, n in found)
            shares["unrelated_share"] = false_share(n_unrelated, n_held)
            errors["unrelated_share_err"] = false_share(math.sqrt(n_unrelated / PLANTED_SHARE), n_held)
        return shares | errors if one_decoy else shares

    def decoy_miss_rates(self, params: Params, sequence: Sequence, tracks: Tracks, number: int = 0) -> Floats:
        if params.refine.enabled:
            return np.array(tracks.false_tracks.decoy_miss_rates)
        return decoy_miss_rates(aligned_stage(params, sequence).linker, params, self.seed, number)
