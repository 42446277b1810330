"""Pointing without a catalogue: frames are aligned on the pattern of their bright sources."""

import numpy as np

from tracker.data.arrays import Bools, Floats
from tracker.data.maps import mapped, rigid_maps
from tracker.pointing.locking import posed, spread
from tracker.pointing.matching import Matcher

# Chosen by judgement.
PATTERN_SOURCES = 60  # the brightest of a frame
_RENEWAL_SHARE = 0.6  # of the pattern: once less is in view, the newest frame adds its sources


def pattern_poses(matcher: Matcher, principal: Bools) -> tuple[Floats, Floats]:
    """Each frame's pose (NaN if it matches no other), and the pattern's positions at pose 0."""
    frames, attempts = np.flatnonzero(matcher.detections.usable & principal), []
    for anchor in dict.fromkeys(frames[[len(frames) // 2, len(frames) // 4]]):  # in case one is clouded
        attempts.append(_follow_pattern(matcher, int(anchor), principal))
        if np.isfinite(attempts[-1][0][frames, 0]).mean() > 0.5:
            break
    return max(attempts, key=lambda attempt: np.isfinite(attempt[0]).sum())


def _follow_pattern(matcher: Matcher, anchor: int, principal: Bools) -> tuple[Floats, Floats]:
    field = matcher.detections.field
    count = PATTERN_SOURCES if matcher.detections.brightness is not None else None
    poses, pattern = np.full((len(principal), 3), np.nan), matcher.xy[matcher.brightest_first(anchor)[:count]]
    poses[anchor], n_first, given = 0.0, len(pattern), {anchor}

    def in_view(frame: int, guess: Floats) -> Floats:
        """A long drift leaves the first stars behind, so the frame that gave the guess adds those that came in."""
        nonlocal pattern
        shown = field.contains(frame, *posed(matcher, pattern, guess).T)
        source = int(np.nanargmin(np.abs(poses - guess).sum(axis=1)))
        if shown.sum() < _RENEWAL_SHARE * n_first and source not in given:
            from_raw = np.linalg.inv(rigid_maps(guess[:2], guess[2], field.centre))
            bright = mapped(from_raw, matcher.xy[matcher.brightest_first(source)[:count]])
            is_new = np.hypot(*(bright[:, None] - pattern).T).min(axis=0) > 2 * matcher.radius
            pattern, shown = np.vstack([pattern, bright[is_new]]), np.append(shown, np.ones(is_new.sum(), bool))
            given.add(source)
        return pattern[shown]

    spread(matcher, poses, in_view, np.ptp(np.reshape(field.box, (2, 2)), axis=1).max() / 2, principal)
    return poses, pattern
