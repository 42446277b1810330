"""A search space together with the values that a study starts from."""

from dataclasses import dataclass

from search_spaces.space import Point, SearchSpace
from tracker.errors import InputError
from tracker.params import Params


@dataclass(frozen=True)
class Domain:
    """The space around the starting values."""

    space: SearchSpace
    start: Params

    @property
    def start_point(self) -> Point:
        values = self.start.flat()
        inherited = {f"extended.{name}": value for name, value in self.start.extended_gates}
        return {name: inherited.get(name) if values[name] is None else values[name] for name in self.space.axes}

    def allows(self, point: Point) -> bool:
        """False where a minimum would lie above its maximum."""
        try:
            self.start.updated(point)
        except InputError:
            return False
        return True

    def nothing_allowed(self) -> InputError:
        return InputError(
            f"{self.space.source}: (nearly) every point has a gate's minimum above its maximum. Change the ranges. "
            "Note that the extended maxima must not lie below the principal minima either."
        )
