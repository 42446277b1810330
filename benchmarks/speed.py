"""One run against trackpy, the cost of refinement, and growth with area, frames and density."""

import pickle
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import psutil

from benchmarks.measuring import PRINCIPAL_ONLY, REFINED, fresh_run_seconds, practice_scene, run_python, seconds, show
from benchmarks.peers import link_trackpy
from tracker.simulation.scene import simulate
from tracker.simulation.settings import SceneSettings, Timeline

GROWTH: dict[str, dict[str, Any]] = {
    "area × 10": {"size": 3238},
    "principal frames × 4": {"timeline": Timeline(principal_pairs=40, principal_spacing=10, principal_interval=2)},
    "density × 3": {"clutter_density": 63e-4, "particle_density": 45e-4},
}


def _single_run() -> Iterator[list[object]]:
    name, table, sequence = practice_scene("nominal")
    principal = table[table["subsequence"] == "principal"]
    link_trackpy(principal[::50], 8, 2)
    fresh_run_seconds(REFINED, sequence)
    peer, ours, plain, refined = [], [], [], []
    for _ in range(3):  # in turns, so that a busy spell of the machine hits all alike
        peer.append(seconds(lambda: link_trackpy(principal, 8, 2)))
        ours += [fresh_run_seconds(PRINCIPAL_ONLY, sequence) for _ in range(7)]
        plain += [fresh_run_seconds({}, sequence) for _ in range(5)]
        refined += [fresh_run_seconds(REFINED, sequence) for _ in range(2)]
    yield [
        f"trackpy (range 8, memory 2) over a principal-only run, {name}",
        f"{median(peer) / median(ours):.0f}",
        f"{median(peer):.1f} s / {median(ours):.3f} s",
    ]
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


def _measure_here(path: str, refined: bool) -> None:
    """Print the time (s) and the added peak memory (bytes) of a run. It needs a process of its own."""
    params, process = REFINED if refined else {}, psutil.Process()
    fresh_run_seconds(params, simulate(size=256).sequence())
    sequence = pickle.loads(Path(path).read_bytes())
    sizes, done = [process.memory_info().rss], threading.Event()

    def watch() -> None:
        while not done.wait(0.002):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch).start()
    fresh_run_seconds(params, sequence)
    done.set()
    print(median(fresh_run_seconds(params, sequence) for _ in range(3 if refined else 7)), max(sizes) - sizes[0])


def _growth(folder: Path) -> Iterator[list[object]]:
    def costs(changes: dict) -> list[float]:
        (folder / "scene").write_bytes(pickle.dumps(simulate(SceneSettings(size=1024), **changes).sequence()))
        return [
            float(word)
            for mode in ("plain", "refined")
            for word in run_python("-m", "benchmarks.speed", folder / "scene", mode).output.split()
        ]

    for label, changes in GROWTH.items():
        yield [label, *(f"{grown / base:.1f}" for base, grown in zip(costs({}), costs(changes), strict=True))]


def main() -> None:
    show("Speed on one core; compiled code at hand, no stage reused", ["what", "ratio", "from"], _single_run())
    with tempfile.TemporaryDirectory() as folder:
        header = ["change", "time", "memory", "time, refined", "memory, refined"]
        show("Growth from a scene of 1024 x 1024 px", header, _growth(Path(folder)))


if __name__ == "__main__":
    _measure_here(sys.argv[1], sys.argv[2] == "refined")
