"""What a simulated scene looks like. The defaults follow STP090."""

from dataclasses import dataclass

import numpy as np

from tracker.data.frames import Frames


@dataclass(frozen=True)
class Timeline:
    """The paper gives no intervals for STP090; these fit the durations that it states."""

    principal_pairs: int = 10
    principal_start: float = 120.0  # s
    principal_spacing: float = 40.0  # s between pairs
    principal_interval: float = 6.0  # s within a pair
    extended_pairs: int = 12  # from t = 0
    extended_spacing: float = 600.0  # s
    extended_interval: float = 11.0  # s
    short_exposure: float = 0.24  # s
    long_exposure: float = 6.0  # s; the second frame of each extended pair

    def frames(self) -> Frames:
        principal = self.principal_start + self.principal_spacing * np.arange(self.principal_pairs)
        extended = self.extended_spacing * np.arange(self.extended_pairs)
        parts = [principal, principal + self.principal_interval, extended, extended + self.extended_interval]
        time, part = np.concatenate(parts), np.repeat(np.arange(4), [len(times) for times in parts])
        order = np.argsort(time)
        return Frames(
            time=time[order],
            labels=tuple(map(str, range(len(time)))),
            exposure=np.where(part == 3, self.long_exposure, self.short_exposure)[order],
            principal=(part < 2)[order],
        )


@dataclass(frozen=True)
class SceneSettings:
    seed: int = 0
    size: int = 2048  # px on a side; the nucleus scales with it
    timeline: Timeline = Timeline()
    clutter_density: float = 21e-4  # false detections per pixel at the paper's thresholds
    particle_density: float = 15e-4  # particles per pixel, down to a mean S/N of 2; 0 gives noise only
    lowest_snr: float = 3.6  # of short exposures in a table; long ones go 2.7 / 3.6 as low
    median_speed: float = 0.4  # px/s
    acceleration_scale: float = 1.0  # multiplies gravity and drag
    constant_acceleration: bool = False  # exact parabolas, for testing error bars
    centroid_error_scale: float = 1.0
    jitter: float = 0.0  # px, 1 σ per axis and frame
    hot_pixels: int = 0

    @classmethod
    def noise_only(cls, seed: int = 0, size: int = 2048) -> "SceneSettings":
        """The paper's null test (its section 5.1.1)."""
        return cls(seed=seed, size=size, clutter_density=27.59e-4, particle_density=0.0)

    def random(self, purpose: str) -> np.random.Generator:
        """A stream for each purpose, so that turning on jitter, say, leaves the particles as they were."""
        return np.random.default_rng([self.seed, *purpose.encode()])

    def jitter_offsets(self) -> np.ndarray:
        """(n_frames, 2) px, raw minus true."""
        return self.jitter * self.random("jitter").standard_normal((len(self.timeline.frames()), 2))
