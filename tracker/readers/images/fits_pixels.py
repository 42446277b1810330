"""What a FITS file says about its pixels besides their values."""

from typing import Any

import numpy as np

from tracker.data.arrays import Floats
from tracker.readers.images.fits_cards import Cards

# DATAMAX is left out: most writers put the image's highest value there.
_SATURATION_KEYWORDS = ("SATURATE", "SATLEVEL", "SAT-LEVL", "SATURLEV", "SATURATN", "SATLEV", "SATUR", "MAXADU")
_HIGHEST_STORED = {8: 2**8 - 1, 16: 2**15 - 1, 32: 2**31 - 1, 64: 2**63 - 1}  # by BITPIX


def highest_value(header: Any) -> float | None:
    """What the pixel type can hold. Ask before the pixels are read: astropy then rewrites these cards."""
    cards = Cards(header)
    factor, stored = cards.number("BSCALE") or 1.0, _HIGHEST_STORED.get(header["BITPIX"])
    return None if stored is None or factor < 0 else stored * factor + (cards.number("BZERO") or 0.0)


def saturation_level(cards: Cards, highest: float | None, values: Floats) -> float | None:
    """The header's level, unless the pixel type ends earlier or half of the image lies above it."""
    stated = cards.first_number(_SATURATION_KEYWORDS)
    if stated is None or stated <= 0 or np.count_nonzero(values >= stated) > values.size / 2:  # another unit, or a flag
        stated = None
    levels = [level for level in (stated, highest) if level is not None]
    return float(np.float32(min(levels))) if levels else None
