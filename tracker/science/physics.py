"""From pixels to metres, and from brightness to size (the paper's section 5.2).

Every particle is taken to be as far away as the nucleus. Speeds and radii scale with that distance.
"""

import warnings
from dataclasses import dataclass, fields, replace
from typing import Any

import astropy.units as u
import numpy as np

from tracker.data.arrays import Floats
from tracker.errors import InputError
from tracker.outputs.tracks import Tracks
from tracker.science.filters import is_f22, main_filter

RADIANCE = u.W / u.m**2 / u.sr / u.nm
FLUX = u.W / u.m**2 / u.nm
F22_SOLAR_FLUX = 1.565  # W/m²/nm at 1 au, in the NAC's orange filter
ASSUMPTION = (
    "All of it assumes that the particles are as far away as the nucleus; speeds and accelerations are projected."
)
_FEWEST_FOR_INDEX = 20
_UNITS = {"distance": u.m, "pixel_scale": u.rad, "sun_distance": u.au, "solar_flux": FLUX, "density": u.kg / u.m**3}
_UNITS |= {"gm": u.m**3 / u.s**2, "nucleus_radius": u.m, "reflectance": u.one}


@dataclass(frozen=True)
class Physics:
    """Numbers in the units given here, or astropy quantities. None takes the labels' value."""

    distance: Any = None  # m, from the camera to the nucleus
    pixel_scale: Any = None  # rad per px
    sun_distance: Any = None  # au
    solar_flux: Any = None  # W/m²/nm at 1 au, in the filter
    flux_unit: str | None = None  # of the pixel values, or of a table's flux
    reflectance: Any = 0.0021
    density: Any = 533.0  # kg/m³: the nucleus's
    gm: Any = 666.2  # m³/s², of 67P (Pätzold et al. 2016)
    nucleus_radius: Any = 1650.0  # m, of a sphere with 67P's volume

    def __post_init__(self) -> None:
        for name, unit in _UNITS.items():
            if (given := getattr(self, name)) is None:
                continue
            try:
                quantity = u.Quantity(given)
                value = float(quantity.value if quantity.unit == u.one else quantity.to_value(unit))
            except (ValueError, TypeError):
                value = np.nan
            if not 0 < value < np.inf:
                raise InputError(f"--{name.replace('_', '-')} {given}: give a value above 0 in {unit or 'no unit'}.")
            object.__setattr__(self, name, value)

    def with_labels(self, tracks: Tracks) -> "Physics":
        """What is not given, from the labels of the principal part."""
        frames, camera = tracks.frames, tracks.frames.camera

        def typical(values: Floats | None) -> float | None:
            known = np.zeros(0) if values is None else values[np.isfinite(values) & frames.principal]
            return float(np.median(known)) if len(known) else None

        labelled: dict[str, Any] = {
            "distance": typical(frames.distance_m),
            "pixel_scale": camera.pixel_scale_rad,
            "sun_distance": typical(frames.sun_distance_au),
            "solar_flux": F22_SOLAR_FLUX if is_f22(frames, main_filter(frames)) else None,
            "flux_unit": camera.unit,
        }
        return replace(self, **{name: value for name, value in labelled.items() if getattr(self, name) is None})

    def as_dict(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def metres_per_px(self) -> float | None:
        return self.distance * self.pixel_scale if self.distance and self.pixel_scale else None

    @property
    def escape_speed(self) -> u.Quantity:
        """At the surface."""
        return np.sqrt(2 * self.gm / self.nucleus_radius) * u.m / u.s

    @property
    def gravity(self) -> u.Quantity:
        return self.gm / self.nucleus_radius**2 * u.m / u.s**2

    @property
    def is_reflectance(self) -> bool:
        """Whether pixel values are reflectances, which only their own filter's solar flux turns into fluxes."""
        unit = None if self.flux_unit is None else _parse_unit(self.flux_unit)
        return unit is not None and bool(unit.is_equivalent(u.one))

    def flux_per_value(self, filter_name: str | None) -> u.Quantity | None:
        """The flux of a source whose pixel values sum to 1; None without a scale, or if they are uncalibrated."""
        unit = None if self.flux_unit is None else _parse_unit(self.flux_unit)
        if unit is None or not unit.is_equivalent((RADIANCE, FLUX, u.one)) or self.metres_per_px is None:
            return None
        if self.solar_flux is None:
            raise InputError(
                f"The solar flux in filter '{filter_name or 'unknown'}' is not known; "
                f"the paper's {F22_SOLAR_FLUX} W/m²/nm "
                "holds for the NAC's F22 alone. Give it with --solar-flux."
            )
        if self.sun_distance is None:
            raise InputError("The input does not say how far the Sun is. Give it with --sun-distance, in au.")
        if unit.is_equivalent(FLUX):
            return (1 * unit).to(FLUX)
        radiance = (
            unit.to(u.one) * self.solar_flux / (np.pi * self.sun_distance**2) * RADIANCE
            if self.is_reflectance
            else 1 * unit
        )
        return (radiance * self.pixel_scale**2 * u.sr).to(FLUX)


def _parse_unit(text: str) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about several slashes
        for spelling in (text, text.lower().replace("w", "W")):  # PDS labels are in capitals
            unit = u.Unit(spelling, parse_strict="silent")
            if not isinstance(unit, u.UnrecognizedUnit):
                return unit
    return None


def particle_radius(flux: u.Quantity, physics: Physics) -> u.Quantity:
    """Equation 11 of the paper: r = √(J r_h² Δ² / (R I_⊙)), in m. NaN for a flux that is not positive.

    J is the `flux`; r_h, Δ, R and I_⊙ are `sun_distance`, `distance`, `reflectance` and `solar_flux` of `physics`.
    """
    ratio = flux.to_value(FLUX) / (physics.reflectance * physics.solar_flux)
    return np.sqrt(np.where(ratio > 0, ratio, np.nan)) * physics.sun_distance * physics.distance * u.m


def size_index(radii: Floats) -> dict[str, float] | None:
    """α of dN/dr ∝ r^-α by maximum likelihood, above the radius (m) where a power law fits best.

    Faint particles are missed, so the small end is left out: the cut minimises the Kolmogorov-Smirnov
    distance (Clauset, Shalizi & Newman 2009). None for too few particles.
    """
    radii = np.sort(radii[np.isfinite(radii)])
    if len(radii) < _FEWEST_FOR_INDEX:
        return None
    fits = []
    for first in np.unique(np.linspace(0, len(radii) - _FEWEST_FOR_INDEX, 100).astype(int)):
        logs = np.log(radii[first:] / radii[first])
        if logs[-1] > 0:
            slope, n = 1 / logs.mean(), len(logs)
            distance = np.abs(1 - np.exp(-slope * logs) - (np.arange(n) + 0.5) / n).max()
            fits.append((distance, 1 + slope, slope / np.sqrt(n), radii[first], n))
    return (
        dict(zip(("index", "index_err", "above_radius", "n"), map(float, min(fits)[1:]), strict=True)) if fits else None
    )
