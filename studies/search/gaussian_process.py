"""A smooth guess at a quantity between the points where it was measured, with its uncertainty.

Optuna's own Gaussian process needs PyTorch, which is far larger than all else that comatrack installs.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from tracker.data.arrays import Floats

# Priors of the logarithms, for values of unit variance in a unit cube: mean and standard deviation.
# They are chosen by judgement.
_LENGTH_PRIOR = (0.5, 0.8)  # most parameters matter little over their whole range
_AMPLITUDE_PRIOR = (0.0, 0.7)
_NOISE_PRIOR = (-2.3, 0.7)


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """With a Matérn 5/2 kernel that has a length for each axis."""

    places: Floats  # (n, n_axes), each from 0 to 1
    values: Floats  # (n,) less `centre`, in units of `scale`
    centre: float
    scale: float
    logs: Floats  # of the lengths, the amplitude and the noise

    @classmethod
    def fitted_to(cls, places: Floats, values: Floats) -> "GaussianProcess":
        centre, scale = float(values.mean()), float(values.std()) or 1.0
        scaled = (values - centre) / scale
        mean, spread = np.array([*[_LENGTH_PRIOR] * places.shape[1], _AMPLITUDE_PRIOR, _NOISE_PRIOR]).T
        squares = (places[:, None] - places[None]) ** 2

        def cost(logs: Floats) -> tuple[float, Floats]:
            """Minus the log of the posterior, and its gradient."""
            steps, (signal, noise) = squares / np.exp(2 * logs[:-2]), np.exp(2 * logs[-2:])
            distance = np.sqrt(5 * steps.sum(axis=2))
            covariance = signal * _matern(distance)
            factor = cho_factor(covariance + noise * np.eye(len(scaled)))
            weights = cho_solve(factor, scaled)
            pull = cho_solve(factor, np.eye(len(scaled))) - np.outer(weights, weights)
            slope = signal * 5 / 3 * (1 + distance) * np.exp(-distance)
            gradient = [
                *np.einsum("ij,ijk", pull * slope, steps) / 2,
                np.sum(pull * covariance),
                noise * np.trace(pull),
            ]
            off = (logs - mean) / spread
            return scaled @ weights / 2 + np.log(np.diag(factor[0])).sum() + off @ off / 2, gradient + off / spread

        bounds = np.column_stack([mean - 4 * spread, mean + 4 * spread])
        return cls(places, scaled, centre, scale, minimize(cost, mean, jac=True, bounds=bounds).x)

    def predict(self, places: Floats) -> tuple[Floats, Floats]:
        """The means and their standard deviations."""
        signal, noise = np.exp(2 * self.logs[-2:])
        factor = cho_factor(self._covariance(self.places) + noise * np.eye(len(self.values)))
        across = self._covariance(places)
        variance = signal - np.sum(across * cho_solve(factor, across.T).T, axis=1)
        mean = across @ cho_solve(factor, self.values)
        return self.centre + self.scale * mean, self.scale * np.sqrt(np.maximum(variance, 1e-12))

    def believing(self, place: Floats) -> "GaussianProcess":
        """As if a run there had given what is predicted, so that the next proposal goes elsewhere."""
        value = (self.predict(place[None])[0] - self.centre) / self.scale
        return replace(self, places=np.vstack([self.places, place]), values=np.append(self.values, value))

    def _covariance(self, places: Floats) -> Floats:
        lengths = np.exp(self.logs[:-2])
        return math.exp(2 * self.logs[-2]) * _matern(math.sqrt(5) * cdist(places / lengths, self.places / lengths))


def _matern(distance: Floats) -> Floats:
    return (1 + distance + distance**2 / 3) * np.exp(-distance)
