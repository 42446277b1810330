"""The paper's null test, the gain of refinement, honest errors, and the decoy's estimate."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import tracker
from benchmarks.measuring import REFINED, percent, practice_scene, show
from tracker.simulation.scene import simulate
from tracker.simulation.scoring import genuine_particles
from tracker.simulation.settings import SceneSettings, Timeline

OWN_SCENES: dict[str, dict[str, Any]] = {
    "own, like STP090": {},
    "own, 4 times slower": {"median_speed": 0.1},
    "own, twice as fast": {"median_speed": 0.8},
    "own, 2.5 times slower cadence": {
        "median_speed": 0.16,
        "acceleration_scale": 0.16,
        "timeline": Timeline(
            principal_start=300,
            principal_spacing=100,
            principal_interval=15,
            extended_spacing=1500,
            extended_interval=27,
        ),
    },
}


def _null_test() -> Iterator[list[object]]:
    counts = []
    for seed in range(10):
        sequence = simulate(SceneSettings.noise_only(seed)).sequence()
        plain = tracker.run(None, sequence).counts
        counts.append([plain.particles, plain.low_miss, tracker.run(REFINED, sequence).counts.trusted])
    yield ["comatrack, mean", *np.mean(counts, axis=0).round(1)]
    yield ["comatrack, most", *np.max(counts, axis=0)]
    yield ["the paper, mean", 260, 0.6, "–"]


def _refinement() -> Iterator[list[object]]:
    scenes = [practice_scene(name) for name in ("nominal", "crowded")]
    scenes += [
        (name, scene.detections, scene.sequence())
        for name, changes in OWN_SCENES.items()
        for scene in [simulate(seed=21, **changes)]
    ]
    for name, truth, sequence in scenes:
        tracks = tracker.run(None, sequence)
        plain, refined = tracker.score(tracks, truth), tracker.score(tracker.run(REFINED, sequence), truth)
        yield [
            name,
            " / ".join(map(str, tracks.counts[:3])),
            f"{plain.n_genuine} → {refined.n_genuine} (× {refined.n_genuine / plain.n_genuine:.2f})",
            f"{percent(plain.precision)} → {percent(refined.precision)}",
            f"{percent(plain.extended_completeness)} → {percent(refined.extended_completeness)}",
        ]


def _errors() -> Iterator[list[object]]:
    for label, constant in (("constant acceleration", True), ("gravity and drag", False)):
        scene = simulate(seed=22, constant_acceleration=constant)
        sequence, shares = scene.sequence(), []
        for params in (None, REFINED):
            tracks = tracker.run(params, sequence)
            particle = genuine_particles(tracks, scene.detections)
            table = tracks.table[tracks.table["trusted"] & tracks.table["track_id"].isin(particle.index)]
            at = (np.searchsorted(tracks.frames.time, table["t0"]), particle[table["track_id"]])
            for prefix, truth in (("v", scene.particles.velocity[at]), ("a", scene.particles.acceleration[at])):
                offsets = np.abs(table[[f"{prefix}x", f"{prefix}y"]].to_numpy() - truth)
                shares.append(percent(np.mean(offsets < table[[f"{prefix}x_err"]].to_numpy())))
        yield [label, *shares]


def _decoys() -> Iterator[list[object]]:
    for seed, density in enumerate((5, 10, 15, 21, 28, 35, 42, 50, 60, 75)):
        scene = simulate(seed=30 + seed, size=1448, clutter_density=density * 1e-4)
        sequence, shares = scene.sequence(), []
        for params in (None, REFINED):
            tracks = tracker.run(params, sequence)
            shares += [
                percent(tracks.false_tracks.share),
                percent(1 - tracker.score(tracks, scene.detections).precision),
            ]
        yield [density, *shares]


def main() -> None:
    show(
        "Noise only: 10 scenes of 2.5 Mpx at 27.59e-4 per px",
        ["", "tracks", "Γ < 30 %", "trusted, refined"],
        _null_test(),
    )
    show(
        "The paper's method → refined",
        ["scene", "tracks / Γ < 30 % / Γ = 0", "genuine trusted", "precision", "extended detections held"],
        _refinement(),
    )
    show(
        "Fitted values within 1 σ of the truth",
        ["forces", "velocity", "acceleration", "velocity, refined", "acceleration, refined"],
        _errors(),
    )
    show(
        "False share of the trusted tracks",
        ["clutter (1e-4 per px)", "estimated", "true", "estimated, refined", "true, refined"],
        _decoys(),
    )
