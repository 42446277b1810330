"""Many quick runs on a miniature of the inputs, which steady the importances."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from search_spaces.space import Point
from studies.evaluation.evaluator import Job
from tracker.data.sequence import Sequence
from tracker.errors import InputError
from tracker.linking.linker import Linker, low_miss
from tracker.linking.miniature import miniatures
from tracker.pipeline import aligned_stage
from tracker.planted_copies import PlantedCopies

N_TRACKS = 200  # with twice as many, a run takes half as long again and the errors fall by a tenth


def miniature_reads(name: str) -> bool:
    """Its detections are fixed, so only the parameters of linking can change its tracks."""
    return name.startswith(("tracking.", "principal.", "extended."))


def miniature_count(counts: list[int], objective: str) -> int:
    """Of a quick run's counts, the one that is most like the objective."""
    return counts[1] if objective == "complete" else counts[0]


@dataclass(frozen=True)
class MiniatureJob(Job):
    """A run whose tracks make the miniature. Its outcome holds, under "miniature", the counts at each of `points`."""

    points: tuple[Point, ...] = ()

    def run(self, sequences: tuple[Sequence, ...], planted: tuple[PlantedCopies, ...] = ()) -> dict[str, Any]:
        given = (Job(self.evaluator, self.params, self.check), sequences, planted)
        outcome, linkers = sequences[0].stages.reuse("miniature", _outcome_and_miniatures, *given)
        return outcome | {"miniature": [self._counts(linkers, point) for point in self.points]}

    def _counts(self, linkers: list[Linker], point: Point) -> list[int] | None:
        """The tracks with Γ < 30 % and with Γ = 0. None where a gate is out of order, or a limit is passed."""
        try:
            params = self.evaluator.effective(self.params.updated(point))
            runs = [linker.measure(params, linker.tracks(params)) for linker in linkers]
        except InputError:
            return None
        miss_rates = np.concatenate([measures.miss_rate[low_miss(measures)] for measures in runs])
        return [len(miss_rates), int(np.sum(miss_rates == 0))]


def _outcome_and_miniatures(
    job: Job, sequences: tuple[Sequence, ...], planted: tuple[PlantedCopies, ...]
) -> tuple[dict[str, Any], list[Linker]]:
    params = job.evaluator.effective(job.params)
    linkers = [aligned_stage(params, sequence).linker for sequence in sequences]
    return job.run(sequences, planted), miniatures(linkers, params, N_TRACKS)
