"""The one validated object that holds every parameter of a run."""

from tracker.params.detection import DetectionParams
from tracker.params.linking import ExtendedParams, GateParams, RefineParams, TrackingParams
from tracker.params.model import Params
from tracker.params.pointing import PointingParams

__all__ = [
    "DetectionParams",
    "ExtendedParams",
    "GateParams",
    "Params",
    "PointingParams",
    "RefineParams",
    "TrackingParams",
]
