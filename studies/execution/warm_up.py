"""Compiling the kernels ahead of the work that needs them."""

from functools import cache

from tracker.params import Params
from tracker.pipeline import track
from tracker.simulation.scene import simulate


@cache
def compile_kernels(refine: bool) -> None:
    """Load or compile them on a small scene, so that parallel workers and time limits do not pay for it."""
    track(Params().updated({"refine.enabled": refine}), simulate(size=256).sequence())
