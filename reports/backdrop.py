"""The picture behind the tracks: the stack of the images or, for a table, its mask."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from tracker.data.arrays import Floats
from tracker.outputs.tracks import Tracks

_MASK_GREY = 200
_SOFTENING = 4.0  # of the asinh stretch


def stretched(image: Floats, low: float | None = None, high: float | None = None) -> np.ndarray:
    """8-bit grey, dark for bright, as the paper shows its images."""
    sample = image[:: len(image) // 500 + 1, ::3]
    sample = sample[np.isfinite(sample) & (sample != 0)]
    if low is None or high is None:
        low, high = np.quantile(sample, [0.3, 0.998]) if len(sample) else (0.0, 1.0)
    level = np.clip((np.nan_to_num(image) - low) / ((high - low) or 1.0), 0, 1)
    return (255 * (1 - np.arcsinh(_SOFTENING * level) / np.arcsinh(_SOFTENING))).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class Backdrop:
    tracks: Tracks
    grey: np.ndarray | None

    @classmethod
    def of(cls, tracks: Tracks, stack: Floats | None) -> "Backdrop":
        mask = tracks.dust_field.mask(tracks.reference_frame)
        if mask is None:
            return cls(tracks, None)
        grey = np.full(mask.shape, 255, np.uint8) if stack is None else stretched(stack)
        return cls(tracks, np.where(mask if stack is None else mask & (stack == 0), np.uint8(_MASK_GREY), grey))

    @property
    def box(self) -> tuple[float, ...]:
        """x_min, x_max, y_min, y_max of what is shown, px. Without a mask, a stray detection does not widen it."""
        points = self.tracks.points
        if self.grey is not None or points.empty:
            x_min, x_max, y_min, y_max = self.tracks.dust_field.box
            return x_min, max(x_max, x_min + 1), y_min, max(y_max, y_min + 1)
        x, y = points["x_raw"], points["y_raw"]
        margin = 0.02 * max(np.ptp(x), np.ptp(y)) + 1
        return x.min() - margin, x.max() + margin, y.min() - margin, y.max() + margin

    def draw(self, axes: Axes, box: tuple[float, ...] | None = None) -> None:
        if self.grey is not None:
            axes.imshow(self.grey, cmap="gray", vmin=0, vmax=255, origin="lower", interpolation_stage="data")
        self.frame(axes, box)

    def frame(self, axes: Axes, box: tuple[float, ...] | None = None) -> None:
        """Limits in the camera's standard orientation; ticks keep counting the stored pixels."""
        box, camera = box or self.box, self.tracks.frames.camera
        axes.set_xlim(*box[:2][:: -1 if camera.column_0_on_right else 1])
        axes.set_ylim(*box[2:][:: -1 if camera.row_0_on_top else 1])
        axes.set(aspect="equal", xlabel="x (px)", ylabel="y (px)")
        axes.spines[:].set_visible(True)

    @property
    def aspect(self) -> float:
        """Height over width, kept to what fits a page."""
        x_min, x_max, y_min, y_max = self.box
        return float(np.clip((y_max - y_min) / (x_max - x_min), 0.4, 1.1))
