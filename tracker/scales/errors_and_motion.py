"""Position errors and the spread of accelerations, fitted to the tracks that are beyond doubt."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from tracker.data.arrays import Floats, Ints
from tracker.data.detections import Detections
from tracker.kernels.cloud import PointCloud
from tracker.kernels.likelihood.model import Motion, summed_motion_likelihood
from tracker.kernels.track_list import TrackList, reorder_tracks
from tracker.scales.chain_motion import describe_chains

# The levels and the priors are chosen by judgement; the fit moves their common scale.
# Drag depends on size and place, so tracks may take multiples of the usual acceleration and of its change.
LEVEL_ACCELERATION = np.array([0.6, 1.0, 2.0, 6.0])
LEVEL_JERK = np.array([0.3, 1.0, 4.0, 25.0])
LEVEL_WEIGHT = np.array([0.45, 0.4, 0.13, 0.02])
BLEND_VARIANCES = 4.0  # a blend's extra variance, in units of a typical detection's
_LEAST_ERROR = 0.01  # of the usual error, for positions that are exact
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
    least_blend: float  # px²

    @classmethod
    def of_chains(
        cls, detections: Detections, cloud: PointCloud, chains: TrackList, top_speed: float, usual_error: float
    ) -> "MotionFit":
        """Fitted to chains. Without any, `usual_error` (px) and the length of the sequence give a guess."""
        faintness, span = _faintness(detections), float(np.ptp(cloud.time))
        error, acceleration = usual_error, 12 * usual_error / (span / 4) ** 2
        if len(chains.detection):
            _, accelerations, scatters, _ = describe_chains(cloud, chains)
            error = max(float(np.median(scatters)), _LEAST_ERROR * usual_error)
            acceleration = max(float(np.median(accelerations)), error / span**2)
        slope = error / max(float(np.median(faintness[chains.detection])), 0.2) if len(chains.detection) else error
        logs = np.log([0.6 * error, 0.8 * slope, 1, 1, acceleration, acceleration / np.sqrt(10 * span)])
        exposure_class = detections.frames.long_exposure[detections.frame].astype(np.int64)
        return cls(logs, logs, faintness, exposure_class, top_speed, usual_error**2).fitted_to(cloud, chains)

    def variance(self, chosen: Ints | slice = slice(None)) -> Floats:
        floor, slope, floor_factor, slope_factor = np.exp(2 * self.logs[:4])
        floors, slopes = np.array([floor, floor * floor_factor]), np.array([slope, slope * slope_factor])
        exposure_class = self.exposure_class[chosen]
        return floors[exposure_class] + slopes[exposure_class] * self.faintness[chosen] ** 2

    @property
    def typical_variance(self) -> float:
        return float(np.exp(2 * self.logs[:2]).sum())

    @property
    def acceleration(self) -> float:
        """px/s², 1 σ per axis."""
        return float(np.exp(self.logs[4]))

    def motion(self) -> Motion:
        acceleration, change = np.exp(self.logs[4:])
        blend = max(BLEND_VARIANCES * self.typical_variance, self.least_blend)
        return Motion(
            acceleration * LEVEL_ACCELERATION, (change * LEVEL_JERK) ** 2, np.log(LEVEL_WEIGHT), self.top_speed, blend
        )

    def fitted_to(self, cloud: PointCloud, tracks: TrackList) -> "MotionFit":
        """The most probable numbers, given an even sample of the tracks."""
        from scipy.optimize import minimize  # slow to import, and a plain run needs none of it

        stride = len(tracks.detection) // _TRAINING_DETECTIONS + 1
        sample = reorder_tracks(tracks, np.arange(0, len(tracks.start) - 1, stride))
        variance = np.empty(len(cloud.x))

        def cost(logs: Floats) -> float:
            trial = replace(self, logs=logs)
            variance[sample.detection] = trial.variance(sample.detection)
            surprise = np.sum(((logs - self.first_guess) / _PRIOR_WIDTHS) ** 2) / 2
            return surprise - summed_motion_likelihood(cloud, variance, trial.motion(), sample)

        bounds = np.column_stack([self.first_guess - 5 * _PRIOR_WIDTHS, self.first_guess + 5 * _PRIOR_WIDTHS])
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")  # older SciPy, about its own step
            best = minimize(
                cost, self.logs, method="SLSQP", bounds=bounds, options={"eps": 1e-4, "ftol": 0.05, "maxiter": 30}
            )
        # Rounded, so that the last digits of the input do not reach the tracks.
        return (
            replace(self, logs=self.first_guess + (best.x - self.first_guess).round(2))
            if best.fun <= cost(self.logs)
            else self
        )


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
