"""Which objective gives the most genuine tracks on scenes that the study did not see."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

import tracker
from benchmarks.measuring import percent, show
from benchmarks.tuning import quiet_study
from studies import joint, refined
from tracker.params import Params
from tracker.pipeline import track
from tracker.simulation.scene import simulate

SCENE: dict[str, Any] = {"size": 1024, "lowest_snr": 2.8}
TUNED_ON, HELD_OUT = range(3), range(100, 103)  # seeds
JOINT_TRIALS = 32
# Down to the faintest rows, so that the objectives have something to disagree about.
REFINED = replace(refined.DESIGN, space={"detection.snr_short": [2.8, 3.1, 3.6], "tracking.r_init": [12.0, 17.0]})
STUDIES = ((joint.DESIGN, "miss-rate"), (joint.DESIGN, "recovered"), (REFINED, "trusted"), (REFINED, "recovered"))


def _rows() -> Iterator[list[object]]:
    held_out = [simulate(seed=seed, **SCENE) for seed in HELD_OUT]

    @cache
    def genuine_and_trusted(params: Params) -> Any:
        scores = [tracker.score(track(params, scene.sequence()), scene.detections) for scene in held_out]
        return np.sum([[score.n_genuine, score.n_trusted] for score in scores], axis=0)

    def judged(picks: list[Params]) -> list[str]:
        genuine, trusted = np.transpose([genuine_and_trusted(params) for params in picks])
        spread = f" ({', '.join(map(str, genuine))})" if len(picks) > 1 else ""
        thresholds = ", ".join(f"{params.detection.snr_short:.2f}" for params in picks)
        return [thresholds, f"{genuine.mean():.0f}{spread}", percent(genuine.sum() / trusted.sum())]

    yield ["the paper's values", "–", *judged([Params()]), "–"]
    yield ["the same, refined", "–", *judged([Params().updated({"refine.enabled": True})]), "–"]
    for design, objective in STUDIES:
        settings = {"objective": objective, "trials": None if design.refines else JOINT_TRIALS}
        started = time.process_time()
        picks = [quiet_study(design, simulate(seed=n, **SCENE).sequence(), seed=n, **settings).params for n in TUNED_ON]
        seconds = (time.process_time() - started) / len(picks)
        yield [f"`studies.{design.name}`", objective, *judged(picks), f"{seconds:.0f} s"]


def main() -> None:
    header = ["parameters", "objective", "snr_short", "genuine tracks", "precision", "CPU time of a study"]
    show(f"On {len(HELD_OUT)} held-out scenes, after tuning on each of {len(TUNED_ON)} others", header, _rows())
