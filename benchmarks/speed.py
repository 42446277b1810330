"""One run against trackpy, the cost of refinement, and growth with area, frames and density."""

import itertools
import tracemalloc
from collections.abc import Iterator
from statistics import mean, median
from typing import Any

import numpy as np
import pandas as pd

import tracker
from benchmarks.measuring import PRINCIPAL_ONLY, REFINED, fresh_run_seconds, practice_scene, run_python, seconds, show
from benchmarks.peers import link_trackpy
from tracker.data.sequence import Sequence
from tracker.params import DetectionParams, Params
from tracker.pipeline import track
from tracker.simulation.scene import simulate
from tracker.simulation.settings import Timeline

GROWTH: dict[str, dict[str, Any]] = {
    "principal frames × 4": {"timeline": Timeline(principal_pairs=40, principal_spacing=10, principal_interval=2)},
    "density × 3": {"clutter_density": 63e-4, "particle_density": 45e-4},
}
BASE_SIDES = (512, 1024, 2048)  # px


def _unchecked_seconds(sequence: Sequence) -> float:
    params = Params().updated(PRINCIPAL_ONLY)
    sequence.stages.clear()
    return seconds(lambda: track(params, sequence))


def _single_run() -> Iterator[list[object]]:
    name, table, sequence = practice_scene("nominal")
    principal = table[table["subsequence"] == "principal"]
    link_trackpy(principal[::50], 8, 2)
    fresh_run_seconds(REFINED, sequence)
    peer, ours, unchecked, plain, refined = [], list[float](), list[float](), [], []
    for _ in range(5):  # in turns, so that a busy spell of the machine hits all alike
        peer.append(seconds(lambda: link_trackpy(principal, 8, 2)))
        while sum(ours + unchecked) < sum(peer):  # for as long as the peer, whose one run averages over many spells
            ours.append(fresh_run_seconds(PRINCIPAL_ONLY, sequence))
            unchecked.append(_unchecked_seconds(sequence))
        plain += [fresh_run_seconds({}, sequence) for _ in range(5)]
        refined += [fresh_run_seconds(REFINED, sequence) for _ in range(2)]
    for label, times in {
        f"trackpy (range 8, memory 2) over a principal-only run, {name}": ours,
        "the same without the checks of the result, as in a trial": unchecked,
    }.items():
        yield [label, f"{mean(peer) / mean(times):.0f}", f"{mean(peer):.1f} s / {mean(times):.3f} s"]
    yield [
        "a refined run over a plain one, 44 frames",
        f"{median(refined) / median(plain):.1f}",
        f"{median(refined):.2f} s / {median(plain):.3f} s",
    ]
    bare, helped = (
        median(run_python(*arguments).seconds for _ in range(5))
        for arguments in (["-c", ""], ["-m", "tracker", "--help"])
    )
    yield ["`--help` over a bare interpreter", f"{helped / bare:.1f}", f"{helped:.2f} s / {bare:.2f} s"]


def _tenfold(side: int) -> Sequence:
    """A square of ten times the area, cut from a mosaic of scenes.

    One larger scene would be denser: its jet launches ten times the particles from a limb three times as long.
    """
    places, large = list(itertools.product(range(4), repeat=2)), round(side * 10**0.5)
    tiles, mask = [], np.zeros((4 * side, 4 * side), bool)
    for seed, (row, column) in enumerate(places):
        scene = simulate(seed=seed, size=side)
        mask[row * side :, column * side :][:side, :side] = scene.mask
        tiles.append(scene.detections.eval(f"x = x + {column * side}\ny = y + {row * side}"))
    return tracker.load(pd.concat(tiles).query(f"x < {large - 0.5} and y < {large - 0.5}"), mask[:large, :large])


def _peak_bytes(params: dict, sequence: Sequence) -> int:
    """The most that a run has allocated at one time."""
    tracemalloc.start()
    fresh_run_seconds(params, sequence)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _growth() -> Iterator[list[object]]:
    def row(label: str, base: Sequence, grown: Sequence) -> list[object]:
        ratios = [len(grown.detect(DetectionParams())) / len(base.detect(DetectionParams()))]
        for params, turns in (({}, 11), (REFINED, 3)):
            times = [[fresh_run_seconds(params, each) for each in (grown, base, base)] for _ in range(turns)]
            # The base's second run finds its data in the processor's cache, as a study's trials would.
            ratios.append(median(large / small for large, _, small in times))
            ratios.append(_peak_bytes(params, grown) / _peak_bytes(params, base))
        return [label, *(f"{ratio:.1f}" for ratio in ratios)]

    for side in BASE_SIDES:
        yield row(f"area × 10, from {side} px", simulate(size=side).sequence(), _tenfold(side))
    for label, changes in GROWTH.items():
        yield row(f"{label}, at 1024 px", *(simulate(size=1024, **each).sequence() for each in ({}, changes)))


def main() -> None:
    show("Speed on one core; compiled code at hand, no stage reused", ["what", "ratio", "from"], _single_run())
    show("Growth", ["change", "detections", "time", "memory", "time, refined", "memory, refined"], _growth())
