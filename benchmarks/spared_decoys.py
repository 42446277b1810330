"""How far off the false count is where a profile takes the pick's decoy for its own."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measuring import percent, show
from search_spaces import load_space
from studies.advice.profiles import ends_of
from studies.evaluation.guard import Guard
from studies.evaluation.same_chance import ChanceTracks
from tracker.data.sequence import Sequence
from tracker.params import Params
from tracker.pipeline import track
from tracker.simulation.scene import simulate

SCENE_SIZE = 1024  # px
DECOYS = 24  # for the true count
# The seed of a scene, and values whose false share is near the guard's limit or beyond it.
PICKS = (
    (11, {"detection.snr_short": 3.2}),
    (12, {"detection.snr_short": 3.1, "principal.r_max": 5.0, "principal.omega_min": 70.0}),
    (13, {"detection.snr_short": 3.3, "principal.r_max": 10.0, "principal.r_shift": 12.0, "principal.dv_max": 300.0}),
)


def _false_counts(params: Params, sequence: Sequence) -> list[int]:
    return [ChanceTracks.of(Guard(seed), params, (sequence,)).n_false for seed in range(DECOYS)]


def _rows() -> Iterator[list[object]]:
    moves = [{name: end} for name, axis in load_space("principal").axes.items() for end in ends_of(axis)]
    for seed, values in PICKS:
        sequence, pick = simulate(seed=seed, size=SCENE_SIZE, lowest_snr=3.0).sequence(), Params().updated(values)
        chance, counts = ChanceTracks.of(Guard(0), pick, (sequence,)), _false_counts(pick, sequence)
        runs = (track(pick.updated(move), sequence) for move in moves)
        spared = [tracks.params for tracks in runs if chance.are_those_of([(sequence, tracks)])]
        offsets = np.array([np.mean(_false_counts(params, sequence)) for params in spared]) / np.mean(counts) - 1
        yield [
            seed,
            f"{np.mean(counts):.1f}",
            f"{len(spared)} of {len(moves)}",
            percent(float(np.sqrt(np.mean(offsets**2)))),
            percent(float(np.abs(offsets).max())),
            percent(float(np.std(counts, ddof=1) / np.mean(counts))),
        ]


def main() -> None:
    header = ["scene", "false tracks", "moves spared", "their true change: rms", "largest", "scatter of one decoy"]
    show("Moves of the principal gates to the ends of their ranges", header, _rows())
