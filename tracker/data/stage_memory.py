"""Reuse of a stage's result until its parameters change."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Result = TypeVar("Result")


class StageMemory:
    """The latest result of each stage that follows from one earlier result.

    Each result carries the memory of its own later stages, so replacing it frees those too.
    """

    def __init__(self) -> None:
        self._latest: dict[str, tuple[Hashable, Any]] = {}

    def reuse(self, stage: str, key: Hashable, compute: Callable[[], Result]) -> Result:
        """The remembered result if it was computed for `key`, else a new one."""
        latest = self._latest.get(stage)
        if latest is None or latest[0] != key:
            latest = None
            self._latest.pop(stage, None)  # free the old result before the new one takes memory
            latest = self._latest[stage] = (key, compute())
        return latest[1]

    def clear(self) -> None:
        self._latest.clear()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        # Workers compute stages faster than they would receive them.
        return (StageMemory, ())
