"""Whether a stored study is the one that is asked for."""

from typing import Any

from studies.search.plan import Plan
from studies.search.start import has_same_inputs
from tracker.data.sequence import Sequence
from tracker.detection.image_sequence import ImageSequence
from tracker.errors import some_of
from tracker.params import Params

# What a resumed study must share with the stored one, and how a message calls it.
_IDENTITY = {
    "fingerprints": "input data",
    "space": "search space",
    "start": "starting values",
    "sampler": "--sampler",
    "objectives": "--objective",
    "seed": "--seed",
    "batch_size": "--batch-size",
}


def why_not_resumable(stored: dict[str, Any], setup: dict[str, Any], sequences: list[Sequence]) -> str | None:
    if has_same_inputs(stored, sequences):
        stored = stored | {"fingerprints": setup["fingerprints"]}
    for key, what in _IDENTITY.items():
        old, new = stored[key], setup[key]
        if key == "start":  # parameters that a later release added hold their defaults
            old = Params().updated(old).flat()
        if old == new:
            continue
        if key == "fingerprints":
            return f"it has other {what} ({some_of(stored['inputs'])} as it was then, with its mask)"
        if isinstance(old, dict):
            name = next(name for name in old | new if old.get(name) != new.get(name))
            return f"it differs in its {what}: {name} was {old.get(name)}, and is now {new.get(name)}"
        return f"its {what} was {old}, and is now {new}"
    if setup["planting"] and stored["planting"]["digests"] != setup["planting"]["digests"]:
        return "other particles were planted for it, by another version of comatrack or from other starting values"
    return None


def counts_differ_from_the_releases(plan: Plan) -> bool:
    """Release 0.1.0 refined in another way, and searched images anew for each threshold."""
    start, paper = plan.domain.start, Params()
    varies_detection = any(name.startswith("detection.") for name in plan.domain.space.axes)
    has_images = any(isinstance(sequence, ImageSequence) for sequence in plan.sequences)
    return start.refine.enabled or (has_images and (varies_detection or start.detection != paper.detection))
