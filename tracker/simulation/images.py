"""Simulated image sequences with truth."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from tracker.data.arrays import Floats
from tracker.data.field import DustField
from tracker.files.atomic import atomic_path
from tracker.params import PointingParams
from tracker.pointing.catalogs import stars_in_cone, unit_vectors
from tracker.readers.images.osiris_pointing import pixel_axes, sky_axes
from tracker.simulation import products, rendering
from tracker.simulation.nucleus import Nucleus
from tracker.simulation.particles import simulate_particles
from tracker.simulation.scene import HOT_PIXEL, write_truth
from tracker.simulation.settings import SceneSettings

STAR = -3  # in the truth column
FIRST_START = datetime(2016, 1, 6, 7, 1, 3)
NOISE_RADIANCE = 7e-8  # W/m²/sr/nm per pixel in a short exposure: a particle of 5 cm has S/N 3.6
LONG_EXPOSURE_NOISE = 0.6  # of a short exposure's, in radiance
STAR_SPEED = 0.1  # px/s, from the spacecraft's orbit
MAGNITUDE_10_SNR = 12.0
FAINT_STARS_PER_PX = 4e-5  # from magnitude 10 to 12: seen, but in no catalogue
COSMIC_RAYS_PER_PX = 1e-5
_COMA_DOUBLING_VARIANCE = 60.0  # in units of the noise: the coma's own photon noise


@dataclass(frozen=True)
class ImageSettings:
    format: Literal["osiris", "fits"] = "osiris"
    label_error: tuple[float, float] = (9.0, -6.0)  # px by which stars lie off the commanded pointing
    stars: bool = True


def simulate_images(folder: Path, scene: SceneSettings, settings: ImageSettings | None = None) -> None:
    """Write the frames, and truth_points.csv, truth_particles.csv, truth_jitter.csv and truth_mask.npy."""
    settings = settings or ImageSettings()
    frames, nucleus, jitter = scene.timeline.frames(), Nucleus.of(scene), scene.jitter_offsets()
    assert frames.exposure is not None and frames.principal is not None
    silhouette, scenery = nucleus.mask(scene.size), rendering.scenery(scene, nucleus)
    field, particles, sky = (
        DustField.from_mask(silhouette, len(frames)),
        simulate_particles(scene, nucleus),
        _Sky(scene, settings),
    )
    hot_random = scene.random("hot pixels")
    hot, hot_level = (
        hot_random.integers(0, scene.size, (scene.hot_pixels, 2)),
        hot_random.lognormal(3, 0.8, scene.hot_pixels),
    )
    truth = []
    for frame, (time, exposure) in enumerate(zip(frames.time, frames.exposure, strict=True)):
        stars = sky.positions(time)
        sources = pd.DataFrame(
            np.block(
                [
                    [particles.position[frame], particles.velocity[frame], particles.acceleration[frame]],
                    [stars, sky.positions(time + 1) - stars, np.zeros_like(stars)],
                ]
            ),
            columns=["x", "y", "vx", "vy", "ax", "ay"],
        ).assign(
            snr=np.append(particles.snr[frame], sky.snr),
            truth=np.append(particles.table["truth"], [STAR] * len(stars)).astype(int),
        )
        sources = sources[field.contains(frame, sources["x"].to_numpy(), sources["y"].to_numpy())]
        sources[["x", "y"]] += jitter[frame]

        random, noise = (scene.random(f"frame {frame}"), LONG_EXPOSURE_NOISE if frames.long_exposure[frame] else 1.0)
        image = rendering.shifted(scenery, jitter[frame])
        spread = noise * np.sqrt(1 + image / np.float32(_COMA_DOUBLING_VARIANCE))
        flux = rendering.FLUX_PER_SNR * sources["snr"].to_numpy()
        rendering.add_sources(image, sources[["x", "y"]].to_numpy(), exposure * sources[["vx", "vy"]].to_numpy(), flux)
        image += spread * random.standard_normal(image.shape, np.float32)
        image[hot[:, 1], hot[:, 0]] += hot_level
        rendering.add_cosmic_rays(image, random.poisson(COSMIC_RAYS_PER_PX * image.size), noise, random)
        start = FIRST_START + timedelta(seconds=time - exposure / 2 + frames.exposure[0] / 2)
        shot = products.Shot(
            image * np.float32(NOISE_RADIANCE), noise * NOISE_RADIANCE, silhouette, start, exposure,
            bool(frames.principal[frame]), *sky.pointing(time), nucleus.centre, scene.distance_km,
        )  # fmt: skip
        (products.write_osiris if settings.format == "osiris" else products.write_fits)(folder, shot)
        spots = pd.DataFrame({"x": hot[:, 0], "y": hot[:, 1], "truth": HOT_PIXEL})
        truth.append(pd.concat([sources.assign(snr=sources["snr"] / noise), spots]).assign(frame=frame, time=time))

    mean_flux = rendering.FLUX_PER_SNR * particles.table["mean_snr"] * NOISE_RADIANCE * products.SCALE_RAD**2
    write_truth(folder, scene, particles.table.assign(flux=mean_flux))  # W/m²/nm
    with atomic_path(folder / "truth_mask.npy") as partial:
        np.save(partial, silhouette)
    with atomic_path(folder / "truth_points.csv") as partial:
        pd.concat(truth).to_csv(partial, index=False, float_format="%.8g")


class _Sky:
    """Catalogue stars and fainter ones, behind a camera that turns steadily to follow the comet."""

    def __init__(self, scene: SceneSettings, settings: ImageSettings) -> None:
        random, duration = scene.random("sky"), scene.timeline.frames().time[-1]
        self.ra, self.dec, self.azimuth = random.uniform([20, -50, 0], [340, 50, 360]).tolist()
        self.centre = products.centre_px(scene.size) + settings.label_error
        reach = scene.size + STAR_SPEED * duration  # px
        stars = stars_in_cone(self.ra, self.dec, float(np.degrees(reach * products.SCALE_RAD)), PointingParams())
        n_faint = round(FAINT_STARS_PER_PX * 4 * reach**2)
        faint = np.column_stack([random.uniform(-reach, reach, (n_faint, 2)) * products.SCALE_RAD, np.ones(n_faint)])
        directions = np.vstack([unit_vectors(stars[:, 0], stars[:, 1]), faint @ sky_axes(self.ra, self.dec)])
        magnitudes = np.append(stars[:, 2], 10 + 2 * np.sqrt(random.random(n_faint)))
        shown = slice(None if settings.stars else 0)
        self.directions, self.snr = (directions[shown], MAGNITUDE_10_SNR * 10 ** (-0.4 * (magnitudes[shown] - 10)))

    def pointing(self, time: float) -> tuple[float, float, float]:
        """Right ascension, declination and north azimuth, degrees."""
        turned = np.degrees(STAR_SPEED * time * products.SCALE_RAD) / np.cos(np.radians(self.dec))
        return float(self.ra + turned), self.dec, self.azimuth

    def positions(self, time: float) -> Floats:
        ra, dec, azimuth = self.pointing(time)
        seen = self.directions @ sky_axes(ra, dec).T
        return self.centre + (seen[:, :2] / seen[:, 2:]) @ np.linalg.inv(products.SCALE_RAD * pixel_axes(azimuth)).T
