"""The pointing stage: choose a method and run it."""

from tracker.detections import Detections
from tracker.errors import InputError
from tracker.frames import Frames
from tracker.params import Params
from tracker.pointing.solution import PointingSolution


def solve_pointing(detections: Detections, params: Params) -> PointingSolution:
    """The offsets of the frames, and the stars and hot pixels to take out before tracking."""
    if params.pointing.mode not in ("auto", "off"):
        raise InputError(f"pointing.mode '{params.pointing.mode}' is not available. Use 'off'.")
    return PointingSolution()


def pointing_key(params: Params, frames: Frames) -> tuple[object, ...]:
    """The parameters that `solve_pointing` reads: its result is reused until they change."""
    return (params.pointing,)
