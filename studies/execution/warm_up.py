"""Compiling the kernels ahead of the work that needs them."""

from tracker.pipeline import run
from tracker.simulation.scene import simulate


def compile_kernels(refine: bool) -> None:
    """Load or compile them on a small scene, so that parallel workers and time limits do not pay for it."""
    run({"refine.enabled": refine}, simulate(size=256).sequence())
