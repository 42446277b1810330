"""What TIFF and PNG files have in common. Pillow decodes both."""

import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from tracker.errors import InputError
from tracker.files.text import reading
from tracker.readers.images.colour import evened
from tracker.readers.images.header import ImageHeader, Pixels

_DEEP_COLOUR = re.compile(r"RGB[AX]?;16[BLN]")  # Pillow's raw modes: big-endian, little-endian, or native


def starts_with(path: Path, magic: tuple[bytes, ...]) -> bool:
    with reading(path), path.open("rb") as file:
        return file.read(8).startswith(magic)


@contextmanager
def decoding(path: Path, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:  # Pillow raises many kinds for a damaged file
        raise InputError(
            f"{path}: truncated, or a kind of {kind} that is not read ({error}). Copy it again, or convert it to FITS."
        ) from None


def picture_header(image: Any, shape: list[int], layout: dict[str, Any], bits: int, path: Path) -> ImageHeader:
    """`bits` are those of one stored sample."""
    if bits > 8 and len(image.getbands()) > 1:
        if not all(_DEEP_COLOUR.fullmatch(_raw_mode(tile)) for tile in image.tile):
            raise InputError(f"{path}: this kind of {bits}-bit colour is not read. Save it as grey, or as FITS.")
        layout = layout | {"is_deep": True}
    return ImageHeader(shape, layout, row_0_on_top=True, time_problem="pictures hold none")


def deep_colours(open_image: Callable[[], Any]) -> np.ndarray:
    """All 16 bits of each colour. Pillow keeps the upper byte alone, and the lower if told the other byte order."""
    upper = np.asarray(open_image())
    image, tiles = open_image(), []
    for tile in image.tile:
        mode = _raw_mode(tile)
        is_big_endian = mode.endswith("B") or (mode.endswith("N") and sys.byteorder == "big")
        swapped = mode[:-1] + ("L" if is_big_endian else "B")
        parts = (*tile[:3], swapped if isinstance(tile[3], str) else (swapped, *tile[3][1:]))
        tiles.append(tile._make(parts) if hasattr(tile, "_make") else parts)  # plain tuples before Pillow 11
    image.tile = tiles
    return upper.astype(np.uint16) << 8 | np.asarray(image)


def _raw_mode(tile: tuple[Any, ...]) -> str:
    return tile[3] if isinstance(tile[3], str) else tile[3][0]


def grey_pixels(stored: np.ndarray, has_alpha: bool, highest: float | None) -> Pixels:
    """The mean of the colours, with no data where the picture is transparent. `highest` is what a sample can hold."""
    if stored.ndim == 2:
        return evened(Pixels(stored.astype(np.float32, order="C"), saturation=highest))
    values = np.ascontiguousarray(stored[..., : stored.shape[2] - has_alpha].mean(axis=2, dtype=np.float32))
    if has_alpha:
        values[stored[..., -1] == 0] = np.nan
    return evened(Pixels(values, saturation=highest))
