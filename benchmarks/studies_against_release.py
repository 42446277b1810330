"""What the studies cost, side by side with release 0.1.0. Both run on 2 cores, with compiled code at hand."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.measuring import CHECKOUT, run_python, show
from tracker.simulation.images import simulate_images
from tracker.simulation.settings import SceneSettings

RELEASE = "a7c1acc"
_COMPILE = "import tracker; tracker.run(None).false_tracks; tracker.run({'refine.enabled': True})"


def release_checkout(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=CHECKOUT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def seconds_in(checkout: Path, *arguments: object) -> float:
    started, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, cwd=checkout, env=environment, capture_output=True, check=True)
    return time.perf_counter() - started


def side_by_side(module: str, release: Path, scratch: Path) -> list[object]:
    times, counts = [], []
    for label, checkout in (("now", CHECKOUT), ("release", release)):
        out = scratch / f"{module}-{label}"
        times.append(seconds_in(checkout, "-m", module, "--out", out, "--jobs", 2))
        counts.append(tomllib.loads((out / "best.toml").read_text(encoding="utf-8"))["tuned"]["low_miss"])
    # All stages together now end with a refined run's parameters, whose counts are of another kind.
    compared = "–" if module == "studies" else f"{counts[0] / counts[1]:.3f} ({counts[0]} / {counts[1]})"
    return [f"`python -m {module}`", f"{times[0] / times[1]:.2f} ({times[0]:.0f} s / {times[1]:.0f} s)", compared]


def on_images(scratch: Path) -> Iterator[list[object]]:
    simulate_images(scratch / "images", SceneSettings(jitter=2.5))

    def fresh(name: str, *command: str) -> tuple[float, float]:
        options = (scratch / "images", "--out", scratch / name, "--jobs", 2)
        usage = run_python("-m", *command, *options, cache=scratch / f"{name}-cache")
        return usage.seconds, usage.total_gb

    first_run = median(fresh(f"run{turn}", "tracker", "run")[0] for turn in range(3))
    seconds, memory = fresh("study", "studies")
    yield [
        "its time in first runs of `tracker run`",
        f"{seconds / first_run:.1f} ({seconds:.0f} s / {first_run:.1f} s)",
    ]
    yield ["peak memory of all its processes", f"{memory:.2f} GB"]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        release = release_checkout(scratch / "release")
        for checkout in (CHECKOUT, release):
            seconds_in(checkout, "-c", _COMPILE)
        rows = (side_by_side(module, release, scratch) for module in ("studies.joint", "studies.principal", "studies"))
        show("On the built-in sequence, over release 0.1.0", ["command", "time", "best count"], rows)
        show("`python -m studies` on 44 images of 2048 px", ["what", "measured"], on_images(scratch))
