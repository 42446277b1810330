"""Detections with their frames' offsets taken off, in the form that the kernels take."""

import numpy as np

from tracker.data.arrays import Bools, Floats
from tracker.data.cadence import Cadence
from tracker.data.detections import Detections
from tracker.data.maps import mapped, shifts_as_maps
from tracker.kernels.cloud import PointCloud, touched_tiles


def corrected_cloud(
    detections: Detections, cadence: Cadence, to_raw: Floats | None = None, available: Bools | None = None
) -> PointCloud:
    """Plain arrays for the kernels, always of the same types, so that they are compiled once.

    `to_raw` holds each frame's map from corrected to raw positions.
    """
    frames, field = detections.frames, detections.field
    frame = detections.frame.astype(np.int32)
    frame_start = np.searchsorted(frame, np.arange(len(frames) + 1, dtype=np.int32))
    x, y = detections.x.astype(np.float64), detections.y.astype(np.float64)
    if to_raw is None:
        to_raw = shifts_as_maps(np.zeros((len(frames), 2)))
    else:
        for from_raw, begin, end in zip(np.linalg.inv(to_raw), frame_start, frame_start[1:], strict=False):
            x[begin:end], y[begin:end] = mapped(from_raw, np.column_stack([x[begin:end], y[begin:end]])).T
    return PointCloud(
        x=x,
        y=y,
        frame=frame,
        available=np.ones(len(detections), bool) if available is None else available,
        frame_start=frame_start,
        time=np.asarray(frames.time - frames.time[0], np.float64),
        partner=cadence.partner,
        to_raw=np.array(to_raw[:, :2], np.float64, order="C"),
        box=np.array(field.box, np.float64),
        packed_masks=np.require(field.packed_masks, np.uint8, ["C", "W"]),
        mask_of_frame=field.mask_of_frame.astype(np.int64),
        touched_tiles=touched_tiles(field.packed_masks),
    )
