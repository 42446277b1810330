"""The paper's stages on one set of aligned detections, each reused until its parameters change."""

import numpy as np

from tracker.data.arrays import Bools, Floats
from tracker.data.cadence import Cadence
from tracker.data.detections import Detections
from tracker.data.stage_memory import StageMemory
from tracker.data.tracks import TRUSTED_MISS_RATE
from tracker.kernels.cloud import Scene, TrackList, touched_tiles
from tracker.kernels.extended import pursue_extended
from tracker.kernels.gates import Gates
from tracker.kernels.measure import Measures, measure
from tracker.kernels.pairs import Part, pair_up
from tracker.kernels.principal import Acceptance, pursue_principal
from tracker.params import Params


def make_scene(
    detections: Detections, cadence: Cadence, offsets: Floats | None = None, available: Bools | None = None
) -> Scene:
    """Plain arrays for the kernels, always of the same types, so that they are compiled once."""
    frames, field = detections.frames, detections.field
    offsets = np.zeros((len(frames), 2)) if offsets is None else np.array(offsets, np.float64, order="C")
    frame = detections.frame.astype(np.int32)
    frame_start = np.searchsorted(frame, np.arange(len(frames) + 1, dtype=np.int32))
    return Scene(
        x=detections.x - np.repeat(offsets[:, 0], np.diff(frame_start)),
        y=detections.y - np.repeat(offsets[:, 1], np.diff(frame_start)),
        frame=frame,
        available=np.ones(len(detections), bool) if available is None else available,
        frame_start=frame_start,
        time=np.asarray(frames.time - frames.time[0], np.float64),
        partner=cadence.partner,
        offset=offsets,
        box=np.array(field.box, np.float64),
        packed_masks=np.require(field.packed_masks, np.uint8, ["C", "W"]),
        mask_of_frame=field.mask_of_frame.astype(np.int64),
        touched_tiles=touched_tiles(field.packed_masks),
    )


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
