"""The paper's stages on one set of aligned detections, each reused until its parameters change."""

from tracker.data.arrays import Bools
from tracker.data.cadence import Cadence
from tracker.data.stage_memory import StageMemory
from tracker.data.tracks import TRUSTED_MISS_RATE
from tracker.kernels.cloud import PointCloud
from tracker.kernels.extended import pursue_extended
from tracker.kernels.gates import Gates
from tracker.kernels.measure import Measures, measure
from tracker.kernels.pairs import PairGroups, pair_up
from tracker.kernels.principal import Acceptance, pursue_principal
from tracker.kernels.track_list import TrackList
from tracker.params import Params


def low_miss(measures: Measures) -> Bools:
    """The particle tracks with Γ < 30 %."""
    return (measures.miss_rate < TRUSTED_MISS_RATE) & ~measures.still


class Linker:
    """Pairing, principal pursuit and extended pursuit on one cloud."""

    def __init__(self, cloud: PointCloud, cadence: Cadence) -> None:
        self.cloud = cloud
        self.cadence = cadence
        self.stages = StageMemory()

    def principal_pairs(self, r_init: float) -> PairGroups:
        return self.stages.reuse("pairs", r_init, lambda: pair_up(self.cloud, self.cadence.principal, r_init))

    def principal(self, params: Params) -> TrackList:
        def pursue() -> TrackList:
            tracking, gates = params.tracking, Gates(**dict(params.principal))
            paired = self.principal_pairs(tracking.r_init)
            acceptance = Acceptance(tracking.r_off, tracking.n_det, tracking.n_pair)
            return pursue_principal(self.cloud, paired, gates, acceptance)

        return self.stages.reuse("principal", (params.tracking, params.principal), pursue)

    def extend(self, params: Params, principal: TrackList) -> TrackList:
        if not params.extended.enabled or not len(self.cadence.extended):
            return principal
        r_init, r_off = params.tracking.r_init, params.tracking.r_off
        paired = self.stages.reuse("extended pairs", r_init, lambda: pair_up(self.cloud, self.cadence.extended, r_init))
        middle = self.cloud.time[self.cadence.principal[[0, -1], 0]].mean()
        gates = Gates(**dict(params.extended_gates))
        return pursue_extended(self.cloud, paired, gates, principal, middle, r_off, params.extended.lives)

    def tracks(self, params: Params) -> TrackList:
        """The result of the paper's method."""
        key = (params.tracking, params.principal, params.extended)
        return self.stages.reuse("extended", key, lambda: self.extend(params, self.principal(params)))

    def measure(self, params: Params, tracks: TrackList) -> Measures:
        counted = self.cadence.tracked(params.extended.enabled)
        return measure(self.cloud, tracks, counted, params.tracking.r_off)
