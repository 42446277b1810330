"""The way from a start that fails the guard to a trial that passes it.

A sampler that has seen no feasible trial only knows where not to look. But it is known which way most
parameters make chance links rarer, so the start is moved that way in even steps.
"""

from search_spaces import Range
from search_spaces.domain import Domain
from search_spaces.space import Point

STEPS = 8  # one batch of the usual size
# The end of its range at which a parameter admits the least: 0 the low one, 1 the high one. The angles are left
# alone, since a narrow one also changes the match factors, and can raise the false share.
_STRICT_END = {
    **dict.fromkeys(("snr_short", "snr_long", "n_det", "n_pair", "r_shift"), 1.0),
    **dict.fromkeys(("r_max", "r_min", "r_off", "dv_max", "dv_min", "density", "max_false_share"), 0.0),
}


def tightened(domain: Domain, step: int) -> Point | None:
    """The start at `step` of `STEPS` towards the strictest values; None if that is no new point of the space."""
    point = domain.start_point
    for name, axis in domain.space.axes.items():
        end = _STRICT_END.get(name.partition(".")[2])
        if end is not None and isinstance(axis, Range):
            place = min(max(axis.place_of(point[name]), 0.0), 1.0)
            point[name] = axis.at(place + (end - place) * step / STEPS)
    return point if point != domain.start_point and domain.allows(point) else None
