"""The result of the pointing stage."""

from dataclasses import dataclass
from typing import Literal

from tracker.data.arrays import Floats, Ints

Mode = Literal["catalog", "sky", "dust", "off"]


@dataclass(frozen=True, eq=False)
class FixedSource:
    """A source fixed on the sky or on the detector, taken out before tracking and listed as a track."""

    kind: Literal["star", "static"]
    detections: Ints  # indices into the Detections: at most one per frame, and in no other source


@dataclass(frozen=True, eq=False)
class PointingSolution:
    """The offset of each frame. With mode "off", no correction ran and the arrays are None."""

    mode: Mode = "off"  # what ran, after "auto" and any fallback
    offsets: Floats | None = None  # (n_frames, 2) px, raw minus corrected; finite
    errors: Floats | None = None  # (n_frames, 2) px, 1 σ; NaN where no source gave the offset
    n_sources: Ints | None = None  # (n_frames,)
    fixed_sources: tuple[FixedSource, ...] = ()
    unaligned: tuple[int, ...] = ()  # frames without an offset: left out, like spoiled ones
    warnings: tuple[str, ...] = ()
