"""The paper's stages on one set of aligned detections, each reused until its parameters change."""

from tracker.data.arrays import Bools
from tracker.data.cadence import Cadence
from tracker.data.stage_memory import StageMemory
from tracker.data.tracks import TRUSTED_MISS_RATE
from tracker.kernels.cloud import Scene, TrackList
from tracker.kernels.extended import pursue_extended
from tracker.kernels.gates import Gates
from tracker.kernels.measure import Measures, measure
from tracker.kernels.pairs import Part, pair_up
from tracker.kernels.principal import Acceptance, pursue_principal
from tracker.params import Params


def low_miss(measures: Measures) -> Bools:
    """The particle tracks with Γ < 30 %."""
    return (measures.miss_rate < TRUSTED_MISS_RATE) & ~measures.still


class Linker:
    """Pairing, principal pursuit and extended pursuit on one scene."""

    def __init__(self, scene: Scene, cadence: Cadence) -> None:
        self.scene = scene
        self.cadence = cadence
        self.stages = StageMemory()

    def principal_part(self, r_init: float) -> Part:
        return self.stages.reuse("pairs", r_init, lambda: pair_up(self.scene, self.cadence.principal, r_init))

    def principal(self, params: Params) -> TrackList:
        def pursue() -> TrackList:
            tracking, gates = params.tracking, Gates(**dict(params.principal))
            part = self.principal_part(tracking.r_init)
            acceptance = Acceptance(tracking.r_off, tracking.n_det, tracking.n_pair)
            return pursue_principal(self.scene, part, gates, acceptance)

        return self.stages.reuse("principal", (params.tracking, params.principal), pursue)

    def extend(self, params: Params, principal: TrackList) -> TrackList:
        if not params.extended.enabled or not len(self.cadence.extended):
            return principal
        r_init, r_off = params.tracking.r_init, params.tracking.r_off
        part = self.stages.reuse("extended pairs", r_init, lambda: pair_up(self.scene, self.cadence.extended, r_init))
        middle = self.scene.time[self.cadence.principal[[0, -1], 0]].mean()
        gates = Gates(**dict(params.extended_gates))
        return pursue_extended(self.scene, part, gates, principal, middle, r_off, params.extended.lives)

    def tracks(self, params: Params) -> TrackList:
        """The result of the paper's method."""
        key = (params.tracking, params.principal, params.extended)
        return self.stages.reuse("extended", key, lambda: self.extend(params, self.principal(params)))

    def measure(self, params: Params, tracks: TrackList) -> Measures:
        counted = self.cadence.tracked(params.extended.enabled)
        return measure(self.scene, tracks, counted, params.tracking.r_off)
