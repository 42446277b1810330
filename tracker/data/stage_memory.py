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

    def reuse(self, stage: str, compute: Callable[..., Result], *given: Hashable) -> Result:
        """`compute(*given)`, or the remembered result if it was given the same.

        A stage gets its parameters through `given` alone, so none can be missing from its key.
        """
        latest = self._latest.get(stage)
        if latest is None or latest[0] != given:
            latest = None
            self._latest.pop(stage, None)  # free the old result before the new one takes memory
            latest = self._latest[stage] = (given, compute(*given))
        return latest[1]

    def clear(self) -> None:
        self._latest.clear()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        # Workers compute stages faster than they would receive them.
        return (StageMemory, ())
