"""Which sampler tunes best, and what the false-track guard prevents."""

import contextlib
import io
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import tracker
from benchmarks.measuring import PRINCIPAL_ONLY, percent, show
from studies import joint, principal, thresholds
from studies.design import Design, Settings
from studies.runner import StudyResult, run_study
from tracker.params import Params
from tracker.sequence import Sequence
from tracker.simulation.scene import simulate

POOR_START = {
    "r_max": 3.0,
    "r_min": 0.5,
    "r_shift": 15.0,
    "omega_max": 100.0,
    "omega_min": 10.0,
    "dv_max": 200.0,
    "dv_min": 15.0,
    "dv_shift": 0.05,
}
SAMPLERS = {"tpe": 60, "nsga2": 60, "random": 60, "sweep": 121}  # trials; the sweep's are the start and 12 x 10


def quiet_study(design: Design, sequence: Sequence, **settings: Any) -> StudyResult:
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        return run_study(design, [sequence], Settings(Path(folder), report=False, **settings))


def _samplers() -> Iterator[list[object]]:
    start = {f"principal.{name}": value for name, value in POOR_START.items()}
    held_out = [(scene.sequence(), scene.detections) for scene in (simulate(seed=100 + n, size=1024) for n in range(4))]
    tuned_on = [simulate(seed=seed, size=1024).sequence() for seed in range(5)]

    def counts(params: Params) -> list[int]:
        runs = [(tracker.run(params.updated(PRINCIPAL_ONLY), sequence), truth) for sequence, truth in held_out]
        return np.sum(
            [[t.counts.low_miss, t.counts.complete, tracker.score(t, truth).n_genuine] for t, truth in runs], axis=0
        ).tolist()

    yield ["poor start", "–", *counts(Params().updated(start))]
    yield ["the paper's values", "–", *counts(Params())]
    for sampler, trials in SAMPLERS.items():
        results = [
            quiet_study(principal.DESIGN, each, sampler=sampler, trials=trials, seed=n, overrides=start)
            for n, each in enumerate(tuned_on)
        ]
        found = np.array([counts(result.params) for result in results])
        yield [
            sampler,
            trials,
            *(f"{column.mean():.0f} ± {column.std(ddof=1) / np.sqrt(len(column)):.0f}" for column in found.T),
        ]


def _guard() -> Iterator[list[object]]:
    for seed in (40, 41):
        scene = simulate(seed=seed, size=1024, lowest_snr=2.6)
        sequence, chosen = scene.sequence(), {"S/N 3.6 and 2.7": Params()}
        for design in (thresholds.DESIGN, joint.DESIGN):
            chosen[f"{design.name}, guarded"] = quiet_study(design, sequence, jobs=2).params
            chosen[f"{design.name}, guard off"] = quiet_study(design, sequence, jobs=2, max_false_share=None).params
        for label, params in chosen.items():
            result = tracker.score(tracker.run(params, sequence), scene.detections)
            yield [
                seed,
                label,
                f"{params.detection.snr_short:.2f}",
                result.n_trusted,
                result.n_genuine,
                percent(result.precision),
            ]


def main() -> None:
    header = ["parameters", "trials", "Γ < 30 %", "Γ = 0", "genuine"]
    show("Principal tracks on 4 held-out scenes; mean and its error over 5 seeds", header, _samplers())
    show("Rows down to S/N 2.6", ["scene", "parameters", "snr_short", "Γ < 30 %", "genuine", "precision"], _guard())
