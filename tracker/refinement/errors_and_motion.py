"""Position errors and the spread of accelerations, fitted to the tracks that are beyond doubt."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from tracker.data.arrays import Floats, Ints
from tracker.data.detections import Detections
from tracker.kernels.cloud import PointCloud
from tracker.kernels.likelihood.model import Motion, summed_motion_likelihood
from tracker.kernels.track_list import TrackList, reorder_tracks

# Drag depends on size and place, so tracks may take multiples of the usual acceleration and of its change.
LEVEL_ACCELERATION = np.array([0.6, 1.0, 2.0, 6.0])
LEVEL_JERK = np.array([0.3, 1.0, 4.0, 25.0])
LEVEL_WEIGHT = np.array([0.45, 0.4, 0.13, 0.02])
BLEND_VARIANCES = 4.0  # a blend's extra variance, in units of a typical detection's; r_off sets a floor
_TRAINING_DETECTIONS = 4_000
_PRIOR_WIDTHS = np.array([1.0, 1.0, 0.5, 0.5, 2.5, 3.0])  # 1 σ of the logarithms, about the first guess


@dataclass(frozen=True, eq=False)
class MotionFit:
    """Six numbers that fix every detection's error and the motion of particles.

    A detection's variance is floor² + (slope * faintness)², where long exposures have factors of their own.
    """

    logs: Floats  # of: floor (px), slope (px), their factors, acceleration (px/s²), its change (px/s^2.5)
    first_guess: Floats
    faintness: Floats  # per detection, 1 for the median one
    exposure_class: Ints  # per detection
    top_speed: float  # px/s
    r_off: float  # px

    @classmethod
    def guess(cls, detections: Detections, r_off: float, top_speed: float, spans: tuple[float, float]) -> "MotionFit":
        """From the parameters alone. `spans` (s) are those of the principal part and of all frames."""
        acceleration = 3 * r_off / spans[0] ** 2
        logs = np.log([r_off / 8, r_off / 5, 1, 1, acceleration, acceleration / np.sqrt(10 * spans[1])])
        exposure_class = detections.frames.long_exposure[detections.frame].astype(np.int64)
        return cls(logs, logs, _faintness(detections), exposure_class, top_speed, r_off)

    def variance(self, chosen: Ints | slice = slice(None)) -> Floats:
        floor, slope, floor_factor, slope_factor = np.exp(2 * self.logs[:4])
        floors, slopes = np.array([floor, floor * floor_factor]), np.array([slope, slope * slope_factor])
        exposure_class = self.exposure_class[chosen]
        return floors[exposure_class] + slopes[exposure_class] * self.faintness[chosen] ** 2

    @property
    def typical_variance(self) -> float:
        return float(np.exp(2 * self.logs[:2]).sum())

    def motion(self) -> Motion:
        acceleration, change = np.exp(self.logs[4:])
        blend = max(BLEND_VARIANCES * self.typical_variance, (self.r_off / 4) ** 2)
        return Motion(
            acceleration * LEVEL_ACCELERATION, (change * LEVEL_JERK) ** 2, np.log(LEVEL_WEIGHT), self.top_speed, blend
        )

    def fitted_to(self, cloud: PointCloud, tracks: TrackList) -> "MotionFit":
        """The most probable numbers, given an even sample of the tracks."""
        stride = len(tracks.detection) // _TRAINING_DETECTIONS + 1
        sample = reorder_tracks(tracks, np.arange(0, len(tracks.start) - 1, stride))
        variance = np.empty(len(cloud.x))

        def cost(logs: Floats) -> float:
            trial = replace(self, logs=logs)
            variance[sample.detection] = trial.variance(sample.detection)
            surprise = np.sum(((logs - self.first_guess) / _PRIOR_WIDTHS) ** 2) / 2
            return surprise - summed_motion_likelihood(cloud, variance, trial.motion(), sample)

        bounds = np.column_stack([self.first_guess - 5 * _PRIOR_WIDTHS, self.first_guess + 5 * _PRIOR_WIDTHS])
        best = minimize(
            cost, self.logs, method="SLSQP", bounds=bounds, options={"eps": 1e-4, "ftol": 0.05, "maxiter": 30}
        )
        # Rounded, so that the last digits of the input do not reach the tracks.
        return replace(self, logs=best.x.round(2)) if best.fun <= cost(self.logs) else self


def _faintness(detections: Detections) -> Floats:
    known = detections.brightness
    with np.errstate(divide="ignore"):
        if detections.x_err is not None and detections.y_err is not None:
            values = np.hypot(detections.x_err, detections.y_err)
        else:
            values = np.ones(len(detections)) if known is None else 1 / known
    valid = np.isfinite(values) & (values > 0)
    typical = np.median(values[valid][:: len(values) // 20_000 + 1]) if valid.any() else 1.0
    return np.where(valid, np.minimum(values / typical, 3.0), 1.0)
