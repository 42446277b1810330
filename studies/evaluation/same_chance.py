"""Sparing a decoy where a run's gates admit the same chance tracks as those of a run that had one.

Chance tracks form in the real data as they do on a decoy, and most have a high miss rate. If two runs share nearly all
their tracks, those included, then the gates that differ hardly touch chance, and one decoy serves both.
"""

from dataclasses import dataclass

import numpy as np

from reports.gains import CountedPoints, counted_points, n_changed
from studies.evaluation.guard import Guard, Runs
from tracker.data.objectives import Count
from tracker.data.sequence import Sequence
from tracker.data.tracks import TRUSTED_MISS_RATE
from tracker.params import Params
from tracker.pipeline import track

# In units of the number of tracks on the decoy. `python -m benchmarks spared_decoys` shows how far off they leave it.
_MOST_CHANGED = 0.5  # gained plus lost: a quarter of the tracks are others
_MOST_GROWTH = 0.025
_EVERY_TRACK = Count("particles", "Particle tracks", lambda table: table["kind"] == "particle")


@dataclass(frozen=True)
class ChanceTracks:
    """Of a run of the paper's method."""

    points: list[CountedPoints]  # of all its tracks, by input
    n_on_decoy: int
    n_false: int  # those of them with Γ < 30 %

    @classmethod
    def of(cls, guard: Guard, params: Params, sequences: tuple[Sequence, ...]) -> "ChanceTracks":
        runs = [(sequence, track(params, sequence)) for sequence in sequences]
        rates = np.concatenate([guard.decoy_miss_rates(params, sequence, tracks) for sequence, tracks in runs])
        return cls(_points(runs), len(rates), int(np.sum(rates < TRUSTED_MISS_RATE)))

    def are_those_of(self, runs: Runs) -> bool:
        """Every track that differs is taken for a chance one, which errs towards running the decoy."""
        points = _points(runs)
        growth = sum(abs(one.n_tracks - other.n_tracks) for one, other in zip(points, self.points, strict=True))
        if growth > _MOST_GROWTH * self.n_on_decoy:
            return False
        return sum(map(n_changed, points, self.points)) <= _MOST_CHANGED * self.n_on_decoy


def _points(runs: Runs) -> list[CountedPoints]:
    return [counted_points(tracks, _EVERY_TRACK) for _, tracks in runs]
