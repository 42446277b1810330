"""Drawing a simulated frame: the nucleus, the coma, point sources and cosmic rays. Units are the pixel noise."""

import numpy as np
from scipy import ndimage
from scipy.special import ndtr

from tracker.data.arrays import Floats
from tracker.simulation.nucleus import JET_BEARING, Nucleus
from tracker.simulation.settings import SceneSettings

PSF_SIGMA = 0.8  # px
FLUX_PER_SNR = 3.0  # of a point source of this width, behind the detection filter
NUCLEUS_LEVEL = 10_000.0
COMA_LEVEL = 25.0  # at the limb
MARGIN = 64  # px around the frame, for the jitter to shift into
_STAMP = np.arange(-4, 5)
_TRAIL_STEP = 0.5  # px


def scenery(settings: SceneSettings, nucleus: Nucleus) -> Floats:
    """The nucleus and its coma, with MARGIN px on every side."""
    random, side = settings.random("scenery"), settings.size + 2 * MARGIN
    y, x = np.mgrid[:side, :side].astype(np.float32) - MARGIN
    dx, dy = x - nucleus.centre[0], y - nucleus.centre[1]
    bearing, altitude = np.arctan2(dy, dx), nucleus.altitude(x, y)
    height = np.maximum(altitude, 0)
    jets = sum(
        strength * np.exp(-0.5 * ((bearing - JET_BEARING - turn) * nucleus.mean_radius / (25 + 0.15 * height)) ** 2)
        for turn, strength in ((0.0, 2.0), (0.3, 0.8), (-0.45, 0.5))
    )
    coma = COMA_LEVEL * (1 + jets) / (1 + height / 150)

    def bumps(scale: int) -> Floats:
        cells = side // scale + 2
        return ndimage.zoom(random.standard_normal((cells, cells)).astype(np.float32), scale, order=1)[:side, :side]

    relief = bumps(max(side // 12, 8)) + 0.3 * bumps(24)
    # The Sun stands over the jet and to one side, so the far side's limb is dark.
    sunlight = 0.75 + (0.6 * dx + 0.2 * dy) / nucleus.mean_radius * 1.1 + 0.1 * relief
    surface = NUCLEUS_LEVEL * np.clip(sunlight - 0.3, 0, 1) * (relief > -0.9) * np.exp(0.15 * bumps(4))
    covered = np.clip(0.5 - altitude, 0, 1)
    return (covered * (surface + 0.2 * COMA_LEVEL) + (1 - covered) * coma).astype(np.float32)


def shifted(canvas: Floats, offset: Floats) -> Floats:
    """The frame's part of `scenery`, moved by (dx, dy) px."""
    size = len(canvas) - 2 * MARGIN
    start = MARGIN - np.clip(offset, -MARGIN + 1, MARGIN - 1)
    (left, top), (right_share, lower_share) = np.floor(start).astype(int), (start % 1).astype(np.float32)
    rows = (1 - lower_share) * canvas[top : top + size] + lower_share * canvas[top + 1 : top + size + 1]
    return (1 - right_share) * rows[:, left : left + size] + right_share * rows[:, left + 1 : left + size + 1]


def add_sources(image: Floats, position: Floats, trail: Floats, flux: Floats) -> None:
    """Add point sources, each drawn out evenly along its `trail` (px) about its `position`."""
    n_steps = np.minimum(np.hypot(*trail.T) / _TRAIL_STEP, 400).astype(int) + 1
    source = np.repeat(np.arange(len(flux)), n_steps)
    along = (np.arange(len(source)) - np.repeat(np.cumsum(n_steps) - n_steps, n_steps) + 0.5) / n_steps[source] - 0.5
    centres = position[source] + along[:, None] * trail[source]
    pixels = np.round(centres).astype(int)[:, :, None] + _STAMP
    offsets = pixels - centres[:, :, None]
    shares = (
        (ndtr((offsets + 0.5) / PSF_SIGMA) - ndtr((offsets - 0.5) / PSF_SIGMA)) * (pixels >= 0) * (pixels < len(image))
    )
    pixels = np.clip(pixels, 0, len(image) - 1)
    stamps = (flux / n_steps)[source, None, None] * shares[:, 1, :, None] * shares[:, 0, None, :]
    np.add.at(
        image.reshape(-1),
        (pixels[:, 1, :, None] * len(image) + pixels[:, 0, None, :]).ravel(),
        stamps.astype(np.float32).ravel(),
    )


def add_cosmic_rays(image: Floats, count: int, noise: float, random: np.random.Generator) -> None:
    """Short streaks, sharper than the optics allow."""
    start, heading = random.uniform(0, len(image), (2, count, 1)), random.uniform(0, 2 * np.pi, (count, 1))
    steps = np.arange(8)
    charge = noise * random.lognormal(3.5, 0.8, (count, 1)) * (steps < random.geometric(0.4, (count, 1)))
    rows, columns = np.clip(start + [np.sin(heading), np.cos(heading)] * steps, 0, len(image) - 1).astype(int)
    np.add.at(image, (rows, columns), charge)
