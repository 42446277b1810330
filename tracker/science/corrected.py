"""Counts, sizes and masses of the particles that were there, from those that were found."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tracker.completeness.calibration import Calibration
from tracker.data.arrays import Floats
from tracker.science.flux_scale import Scale
from tracker.science.found import Found

# Chosen by judgement.
BOOTSTRAP_SAMPLES = 200
_USUAL_INDEX = 3.6  # Pfeifer et al. 2024 find 3.4 to 3.8; it stands in until the index is fitted
_LISTED_BELOW_LIMIT = (0.3, 0.4)  # the size distribution has bins from these completenesses on
_BINS_PER_DOUBLING = 4  # of the flux


@dataclass(frozen=True, eq=False)
class Corrected:
    columns: pd.DataFrame  # per particle track
    summary: dict[str, Any]  # JSON values
    size_distribution: pd.DataFrame | None


def correct(calibration: Calibration, found: Found, scale: Scale) -> Corrected:
    """Errors come from resampling both the found particles and the planted ones."""
    limit, once, index = calibration.limit(0.5), np.ones(len(found.measured)), _USUAL_INDEX
    if limit is not None:
        first = found.size_index(calibration, found.true_flux(calibration, index), limit, once)
        index = first if np.isfinite(first) else index
    flux = found.true_flux(calibration, index)
    columns = {"in_view": found.in_view, "completeness": calibration.model.chance(found.design_if_counted, flux)}
    if calibration.experiment.brightness == "flux":
        columns["corrected_flux"] = flux * scale.flux
    if scale.radius:
        columns |= {"corrected_radius": scale.radii(flux), "corrected_mass": scale.masses(flux)}
    if limit is None and calibration.experiment.brightness:
        return Corrected(pd.DataFrame(columns), {}, None)

    edges = _bin_edges(calibration, limit, flux[found.counted])

    def figures(fit: Calibration, counts: Floats) -> dict[str, Any]:
        flux = found.true_flux(fit, index)
        weights = counts * found.weights(fit, flux)
        if limit is None:
            return {"count": weights @ found.counted}
        above, mass = weights * (flux >= limit), np.nan_to_num(scale.masses(flux))
        values: dict[str, Any] = {
            "count": above @ found.counted,
            "size_index": found.size_index(fit, flux, limit, counts),
            "n": np.histogram(np.nan_to_num(flux), edges, weights=weights * found.counted)[0],
        }
        values["n_above"] = np.cumsum(values["n"][::-1])[::-1]
        if scale.radius:
            values["total_mass"] = above @ (mass * found.counted)
        if scale.radius and found.crossings is not None:
            values["mass_rate"] = above @ (mass * found.crossings)
        return values

    random, best = np.random.default_rng(0), figures(calibration, once)
    samples = [
        figures(calibration.resampled(random), random.poisson(1.0, len(once)) * once) for _ in range(BOOTSTRAP_SAMPLES)
    ]
    errors = {name: pd.DataFrame([each[name] for each in samples]).std().to_numpy() for name in best}
    summary: dict[str, Any] = {}
    for name, value in best.items():
        if np.ndim(value) == 0 and np.isfinite(value):
            summary |= {name: float(value), f"{name}_err": float(errors[name][0])}
    used = found.counted & ~(flux < (limit or 0)) & (np.isfinite(flux) | (limit is None))
    columns["weight"] = found.weights(calibration, flux) * used
    summary["n_found"] = int(used.sum())
    if limit is None:
        return Corrected(pd.DataFrame(columns), summary, None)

    summary["limit_flux"] = limit * scale.flux
    if scale.radius:
        mass = np.nan_to_num(scale.masses(flux)) * found.weights(calibration, flux) * (flux >= limit)
        summary["limit_radius"] = float(scale.radii(limit))
        summary["largest_mass_share"] = largest_share(mass * found.counted)
        if found.crossings is not None:
            summary["largest_mass_rate_share"] = largest_share(mass * found.crossings)
    raw = np.histogram(np.nan_to_num(found.measured[found.chosen]), edges)[0]
    table = {"flux": edges[:-1] * scale.flux} | ({"radius": scale.radii(edges[:-1])} if scale.radius else {})
    table |= {"completeness": calibration.curve(edges[:-1]), "n_found": raw, "n": best["n"], "n_err": errors["n"]}
    table |= {"n_found_above": np.cumsum(raw[::-1])[::-1], "n_above": best["n_above"], "n_above_err": errors["n_above"]}
    return Corrected(pd.DataFrame(columns), summary, pd.DataFrame(table))


def largest_share(masses: Floats) -> float:
    """Of the sum of their sizes, whatever their signs."""
    return float(np.abs(masses).max(initial=0.0) / max(np.abs(masses).sum(), 1e-300))


def _bin_edges(calibration: Calibration, limit: float | None, flux: Floats) -> Floats:
    """One lies at the limit, and the last bin is open."""
    if limit is None:
        return np.zeros(0)
    n_bins = int(_BINS_PER_DOUBLING * np.log2(np.nanmax(flux, initial=limit) / limit)) + 1
    below = [calibration.limit(level) for level in _LISTED_BELOW_LIMIT]
    return np.unique([*below, *(limit * 2 ** (np.arange(n_bins) / _BINS_PER_DOUBLING)), np.inf])
