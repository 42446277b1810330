"""The outline of the simulated nucleus, which covers two fifths of the frame from below."""

from dataclasses import dataclass, replace

import numpy as np

from tracker.data.arrays import Bools, Floats
from tracker.simulation.settings import SceneSettings

JET_BEARING = np.radians(96.0)  # from +x toward +y, seen from the centre
_HARMONICS = np.arange(2, 24)


@dataclass(frozen=True, eq=False)
class Nucleus:
    centre: Floats  # x, y in px
    mean_radius: float  # px
    amplitudes: Floats  # of the outline's harmonics, as shares of the radius
    phases: Floats  # rad
    spin: float = 0.0  # rad/s, from +x toward +y

    @classmethod
    def of(cls, settings: SceneSettings, spin: float = 0.0) -> "Nucleus":
        phases = settings.random("nucleus").uniform(0, 2 * np.pi, len(_HARMONICS))
        return cls(np.array([0.5, 0.0]) * settings.size, 0.506 * settings.size, 0.12 / _HARMONICS**1.5, phases, spin)

    def after(self, seconds: float) -> "Nucleus":
        """As it has turned by then."""
        return replace(self, phases=self.phases - _HARMONICS * self.spin * seconds)

    def radius(self, bearing: Floats) -> Floats:
        """The distance (px) of the limb from the centre, at bearings from -π to π."""
        sampled = np.linspace(-np.pi, np.pi, 4001)
        outline = 1 + np.cos(np.outer(sampled, _HARMONICS) + self.phases) @ self.amplitudes
        return self.mean_radius * np.interp(bearing, sampled, outline)

    def limb(self, bearing: Floats, seconds: Floats | float = 0.0) -> Floats:
        """(n, 2) px, each after its own time of turning."""
        turned = np.angle(np.exp(1j * (bearing - self.spin * seconds))) if self.spin else bearing
        return self.centre + self.radius(turned)[:, None] * np.column_stack([np.cos(bearing), np.sin(bearing)])

    def altitude(self, x: Floats, y: Floats) -> Floats:
        """The height above the limb, px; negative on the nucleus."""
        dx, dy = x - self.centre[0], y - self.centre[1]
        return np.hypot(dx, dy) - self.radius(np.arctan2(dy, dx))

    def mask(self, size: int) -> Bools:
        pixels = np.arange(size, dtype=np.float32)
        bands = np.array_split(pixels, size // 256 + 1)  # keeps the temporary arrays small
        return np.concatenate([self.altitude(pixels[None, :], band[:, None]) < 0 for band in bands])
