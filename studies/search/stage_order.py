"""Which parameters are cheap to change: a run reuses every stage before the first one that reads a changed value."""

from collections.abc import Iterable

_LATE_TO_EARLY = ("refine", "extended", "principal", "tracking", "pointing", "detection")


def late_first(names: Iterable[str]) -> list[str]:
    """Runs that each move one parameter away from the same point share the most in this order."""
    return sorted(names, key=lambda name: _LATE_TO_EARLY.index(name.partition(".")[0]))


def is_gate(name: str) -> bool:
    """Whether it leaves the detections and their pairs as they are."""
    return name.startswith(("principal.", "extended."))


def follows_the_pursuit(name: str) -> bool:
    """Whether it leaves the principal tracks as they are, which take most of a run's time."""
    return name.startswith("extended.")
