"""Pointing without a catalogue: frames are aligned on the pattern of their bright sources."""

import numpy as np

from tracker.data.arrays import Floats
from tracker.pointing.matching import Matcher

PATTERN_SOURCES = 60  # the brightest of a frame; chosen by judgement


def pattern_offsets(matcher: Matcher) -> tuple[Floats, Floats]:
    """Each frame's offset (NaN if it matches no other), and the pattern's positions at offset 0."""
    detections = matcher.detections
    usable, box = np.flatnonzero(detections.usable), detections.field.box
    reach = max(box[1] - box[0], box[3] - box[2]) / 2
    count = PATTERN_SOURCES if detections.brightness is not None else None

    def pattern(frame: int) -> Floats:
        return matcher.xy[matcher.brightest_first(frame)[:count]]

    best = np.full((len(detections.frames), 2), np.nan)
    best_anchor = int(usable[0])
    for middle in (len(usable) // 2, len(usable) // 4, 3 * len(usable) // 4):  # in case one is clouded
        anchor, rough = int(usable[middle]), np.full_like(best, np.nan)
        rough[anchor] = 0.0
        for leg in (usable[middle + 1 :], usable[:middle][::-1]):
            latest = anchor
            for frame in map(int, leg):
                for known in dict.fromkeys((anchor, latest)):  # a long drift leaves the anchor's field
                    if (shift := matcher.common_offset(frame, pattern(known), reach)) is not None:
                        rough[frame], latest = rough[known] + shift, frame
                        break
        if np.isfinite(rough).sum() > np.isfinite(best).sum():
            best, best_anchor = rough, anchor
        if np.isfinite(best[usable, 0]).mean() > 0.5:
            break
    return best, pattern(best_anchor)
