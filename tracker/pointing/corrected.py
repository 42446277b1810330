"""Detections with their frames' offsets taken off, in the form that the kernels take."""

import numpy as np

from tracker.data.arrays import Bools, Floats
from tracker.data.cadence import Cadence
from tracker.data.detections import Detections
from tracker.kernels.cloud import PointCloud, touched_tiles


def corrected_cloud(
    detections: Detections, cadence: Cadence, offsets: Floats | None = None, available: Bools | None = None
) -> PointCloud:
    """Plain arrays for the kernels, always of the same types, so that they are compiled once."""
    frames, field = detections.frames, detections.field
    offsets = np.zeros((len(frames), 2)) if offsets is None else np.array(offsets, np.float64, order="C")
    frame = detections.frame.astype(np.int32)
    frame_start = np.searchsorted(frame, np.arange(len(frames) + 1, dtype=np.int32))
    return PointCloud(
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
