"""Sequences that alternate filters. Fluxes of different filters are never averaged together."""

import numpy as np

from tracker.data.arrays import Bools
from tracker.data.frames import Frames


def frames_by_filter(frames: Frames) -> dict[str | None, Bools]:
    """The frames of each filter. The main one, which gives the sizes, comes first.

    That is the NAC's F22, whose solar flux is known, or else the filter of most principal frames.
    """
    if len(set(frames.filters or ())) < 2:
        return {frames.camera.filter: np.ones(len(frames), bool)}
    assert frames.filters is not None
    groups: dict[str | None, Bools] = {
        name: np.array([own == name for own in frames.filters]) for name in dict.fromkeys(frames.filters)
    }
    principal = True if frames.principal is None else frames.principal
    order = sorted(groups, key=lambda name: (not is_f22(frames, name), -np.count_nonzero(groups[name] & principal)))
    return {name: groups[name] for name in order}


def main_filter(frames: Frames) -> str | None:
    return next(iter(frames_by_filter(frames)))


def is_f22(frames: Frames, name: str | None) -> bool:
    return frames.camera.instrument == "OSINAC" and (name or "").lstrip("F") == "22"
