"""A frame without its nucleus and its background (the paper's section 2.1)."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from tracker.data.arrays import Bools, Floats
from tracker.detection.background import coarse_maps, full_map
from tracker.files.cache import Arrays, CacheEntry
from tracker.readers.images.frame_file import FrameFile
from tracker.readers.images.header import Pixels

# Chosen by judgement.
_BLANK_SIDE = 16  # px: a square of one value this large is fill, not sky


@dataclass(frozen=True, eq=False)
class CleanedFrame:
    image: Floats  # as read, with 0 for what is not finite
    maps: Arrays  # "coarse", the packed "blocked" and "nucleus" masks; what the cache holds

    def _mask(self, name: str) -> Bools:
        return np.unpackbits(self.maps[name], axis=1, count=self.image.shape[1]).view(bool)

    @cached_property
    def blocked(self) -> Bools:
        """Where nothing can be detected: the nucleus with its margin, bad pixels and missing data."""
        return self._mask("blocked")

    @cached_property
    def nucleus(self) -> Bools:
        return self._mask("nucleus")

    @property
    def background(self) -> Floats:
        return full_map(self.maps["coarse"][0], self.image.shape)

    @cached_property
    def noise(self) -> Floats:
        """The RMS per pixel."""
        return full_map(self.maps["coarse"][1], self.image.shape)

    @cached_property
    def scaled(self) -> Floats:
        """The cleaned image in units of its noise."""
        return self.cleaned / np.maximum(self.noise, np.finfo(np.float32).tiny)

    @cached_property
    def cleaned(self) -> Floats:
        """The image less its background; 0 where blocked."""
        background = self.background
        cleaned = np.subtract(self.image, background, out=background)
        cleaned *= ~self.blocked
        return np.ascontiguousarray(cleaned)


@dataclass(frozen=True, eq=False)
class Cleaner:
    """All that cleaning is given besides the frame, and so its cache key. It travels to worker processes."""

    nucleus: str  # "auto" or "off"
    limb_margin: int  # px
    background_box: int  # px
    packed_mask: np.ndarray | None  # the user's, which replaces the search for a nucleus
    cache: Path = field(compare=False)  # workers may have started before the user chose it

    def clean(self, file: FrameFile) -> CleanedFrame:
        """The mask and the background are computed once per frame, whatever the thresholds."""
        entry = CacheEntry("backgrounds", self, file.content, folder=self.cache)
        maps = entry.read()
        pixels = file.read(with_body=maps is None)
        missing = ~np.isfinite(pixels.values)
        if maps is None:
            nucleus, blocked = self._masks(pixels, missing)
        if missing.any():
            pixels.values[missing] = 0
        if maps is None:
            coarse = coarse_maps(pixels.values, blocked, self.background_box)
            maps = {"coarse": coarse, "blocked": np.packbits(blocked, axis=1), "nucleus": np.packbits(nucleus, axis=1)}
            entry.write(maps)
        return CleanedFrame(pixels.values, maps)

    def _masks(self, pixels: Pixels, missing: Bools) -> tuple[Bools, Bools]:
        from tracker.detection.nucleus import find_nucleus, widen

        image = pixels.values
        if self.packed_mask is not None:
            nucleus = blocked = np.unpackbits(self.packed_mask, axis=1, count=image.shape[1]).view(bool)
        elif self.nucleus == "off":
            nucleus = blocked = np.zeros(image.shape, bool)
        else:
            nucleus = find_nucleus(image, pixels.body)
            blocked = widen(nucleus, self.limb_margin)
        blocked = blocked | missing
        if pixels.flagged is not None:
            blocked |= pixels.flagged
        zero = (image == 0) & ~blocked
        if np.count_nonzero(zero) >= _BLANK_SIDE**2:  # the borders that resampling or a lost packet leaves
            blocked |= widen(~widen(~zero, _BLANK_SIDE // 4), _BLANK_SIDE // 4)
        return nucleus, blocked
