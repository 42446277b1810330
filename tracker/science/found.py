"""The particles that a run found, each weighted by how many like it were missed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import expit

from tracker.completeness.calibration import Calibration
from tracker.completeness.result import Completeness
from tracker.completeness.view import COUNTED_SHARE, View
from tracker.data.arrays import Bools, Floats
from tracker.outputs.tracks import Tracks
from tracker.science.photometry import mean_brightness

# Chosen by judgement.
LEAST_CHANCE = 0.1  # no found particle stands for more than 10
_FEWEST_FOR_INDEX = 20
_STEPS = np.append(3 * np.linspace(0, 1, 25) ** 2, np.inf)  # ln flux above the limit, for the index's integral


@dataclass(frozen=True, eq=False)
class Found:
    """A run's particle tracks, as the correction needs them."""

    in_view: Floats
    design: Floats  # the model's terms
    design_if_counted: Floats  # the same, had each been in view for at least half of the frames
    measured: Floats  # the mean brightness; NaN if unknown
    measured_as: str  # the column of the planted particles that was measured in the same way
    chosen: Bools  # trusted and selected
    crossings: Floats | None  # of the boundary, outward less inward, per s of the principal part
    purity: Floats  # the chance that each track is not false

    @classmethod
    def of(
        cls,
        completeness: Completeness,
        tracks: Tracks,
        paths: Floats,
        curves: pd.DataFrame | None,
        chosen: Bools,
        crossings: Floats | None,
    ) -> "Found":
        calibration, places = completeness.calibration, completeness.surroundings.along(View.of(tracks), paths)
        assert calibration is not None
        counted = places.assign(in_view=places["in_view"].clip(lower=COUNTED_SHARE))
        ids, column = tracks.table["track_id"], completeness.experiment.brightness
        # Beside the mask no aperture fits, and the detections must do.
        measured = ids.map(mean_brightness(tracks, column, curves)).fillna(
            ids.map(mean_brightness(tracks, column, None))
        )
        return cls(
            places["in_view"].to_numpy(), calibration.model.terms(places), calibration.model.terms(counted),
            measured.to_numpy(float), "detected_flux" if curves is None else "measured_flux",
            chosen, crossings, _purity(tracks),
        )  # fmt: skip

    @property
    def counted(self) -> Bools:
        return self.chosen & (self.in_view >= COUNTED_SHARE)

    def true_flux(self, calibration: Calibration, index: float) -> Floats:
        if calibration.experiment.brightness is None:
            return self.measured
        return calibration.true_flux(self.design, self.measured, self.measured_as, index)

    def weights(self, calibration: Calibration, flux: Floats) -> Floats:
        """For how many particles each track stands."""
        chance = np.maximum(calibration.model.chance(self.design, flux), LEAST_CHANCE)
        return self.chosen * self.purity / (chance * calibration.tracks_per_particle)

    def size_index(self, calibration: Calibration, flux: Floats, limit: float, counts: Floats) -> float:
        """q maximises Σ ln[η_i(r_i) r_i^-q / ∫ η_i(r) r^-q dr] above the limit. The flux grows as r²."""
        used = self.counted & (flux >= limit) & (counts > 0)
        if used.sum() < _FEWEST_FOR_INDEX:
            return np.nan
        middles = np.minimum((_STEPS[:-1] + _STEPS[1:]) / 2, _STEPS[-2] + 1)
        chances = calibration.model.chance(self.design[used], limit * np.exp(middles)[:, None]) + 1e-12
        total = counts[used] @ np.log(flux[used] / limit)

        def cost(slope: float) -> float:
            return slope * total + counts[used] @ np.log(-np.diff(np.exp(-slope * _STEPS)) / slope @ chances)

        return 1 + 2 * float(minimize_scalar(cost, bounds=(0.02, 6.0), options={"xatol": 1e-3}).x)


def _purity(tracks: Tracks) -> Floats:
    """Refinement rates each track. The paper's method knows only the false share of all."""
    if "score" in tracks.table:
        return expit(tracks.table["score"].to_numpy(float))
    return np.full(len(tracks), 1 - tracks.false_tracks.share)
