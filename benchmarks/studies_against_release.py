"""What the studies cost, side by side with release 0.1.0. Both run on 2 cores, by turns."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean, median

from benchmarks.measuring import CHECKOUT, run_python, show
from tracker.simulation.images import simulate_images
from tracker.simulation.settings import SceneSettings

RELEASE = "a7c1acc"
TURNS = {"studies.joint": 2, "studies.principal": 3, "studies": 1}  # the machine's speed drifts


def release_checkout(folder: Path, commit: str = RELEASE) -> Path:
    archive = subprocess.run(["git", "archive", commit], cwd=CHECKOUT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def seconds_in(checkout: Path, *arguments: object) -> float:
    started, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, cwd=checkout, env=environment, capture_output=True, check=True)
    return time.perf_counter() - started


def side_by_side(module: str, checkouts: list[Path], n_turns: int, note: str = "") -> list[object]:
    """`checkouts` are the present one and the release."""
    outs = [checkout / "results" for checkout in checkouts]

    def seconds(number: int) -> float:
        shutil.rmtree(outs[number], ignore_errors=True)
        return seconds_in(checkouts[number], "-m", module, "--out", outs[number], "--jobs", 2)

    turns = [(seconds(0), seconds(1)) for _ in range(n_turns)]
    now, then = map(fmean, zip(*turns, strict=True))
    counts = [tomllib.loads((out / "best.toml").read_text(encoding="utf-8"))["tuned"]["low_miss"] for out in outs]
    return [
        f"`python -m {module}`{note}",
        f"{now / then:.2f} ({now:.0f} s / {then:.0f} s)",
        ", ".join(f"{one / other:.2f}" for one, other in turns),
        # All stages together now end with a refined run's parameters, whose counts are of another kind.
        "–" if module == "studies" else f"{counts[0] / counts[1]:.3f} ({counts[0]} / {counts[1]})",
    ]


def on_the_built_in_sequence(scratch: Path) -> Iterator[list[object]]:
    """In fresh copies of the last commit and of the release, so that the first command has to compile."""
    checkouts = [release_checkout(scratch / commit, commit) for commit in ("HEAD", RELEASE)]
    yield side_by_side("studies", checkouts, 1, ", compiling too")
    for module, n_turns in TURNS.items():
        yield side_by_side(module, checkouts, n_turns)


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
        header = ["command", "time", "in each turn", "best count"]
        show("On the built-in sequence, over release 0.1.0", header, on_the_built_in_sequence(scratch))
        show("`python -m studies` on 44 images of 2048 px", ["what", "measured"], on_images(scratch))
