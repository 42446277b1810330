"""TIFF pictures, single or in stacks."""

import io
import mmap
import re
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from tracker import limits
from tracker.errors import InputError
from tracker.readers.images.header import ImageHeader, Pixels
from tracker.readers.images.pictures import decoding, grey_pixels, picture_header, starts_with
from tracker.readers.options import ReadOptions
from tracker.readers.unread_formats import is_camera_raw

SUFFIXES = (".tif", ".tiff")
# Tags and their values, from the TIFF 6.0 specification.
_SUBFILE_TYPE, _WIDTH, _LENGTH, _BITS, _DESCRIPTION, _ORIENTATION, _SAMPLE_FORMAT = 254, 256, 257, 258, 270, 274, 339
_OFFSETS_AND_COUNTS = ((273, 279), (324, 325))  # of strips, and of tiles
_PLANAR, _SEPARATE_PLANES = 284, 2
_PHOTOMETRIC, _PLAIN_VALUES = 262, (1, 2)  # grey with black at 0, and RGB
_PREVIEW_OR_MASK = 0b101
_UNSIGNED, _SIGNED = 1, 2


def recognises(path: Path) -> bool:
    return starts_with(path, (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")) and not is_camera_raw(path)


def companions(path: Path) -> list[Path]:
    return []


def read_headers(path: Path, options: ReadOptions) -> list[ImageHeader]:
    from PIL.TiffImagePlugin import TiffImageFile

    headers = []
    with decoding(path, "TIFF"), TiffImageFile(path) as image:
        size, description = path.stat().st_size, str(image.tag_v2.get(_DESCRIPTION, ""))
        for page in count():
            try:
                image.seek(page)
            except EOFError:
                break
            limits.check_frame_count(page + 1, path)
            tags = image.tag_v2
            if tags.get(_SUBFILE_TYPE, 0) & _PREVIEW_OR_MASK:
                continue
            shape = [int(tags[_LENGTH]), int(tags[_WIDTH])]
            limits.check_image_size(shape, path)
            for offsets, counts in _OFFSETS_AND_COUNTS:
                if max(map(sum, zip(tags.get(offsets, ()), tags.get(counts, ()), strict=False)), default=0) > size:
                    raise InputError(f"{path}: truncated: its pixels end early. Copy or download it again.")
            # ImageJ's palette only colours the display of values that are measurements.
            layout = {"page": page, "directory": tags.offset, "is_indexed": description.startswith("ImageJ")}
            bits = max(tags.get(_BITS, (1,)))
            headers.append(picture_header(image, shape, layout, bits, path))
        if not headers:
            raise ValueError("it holds previews only")
    _require_plain_stack(description, len(headers), path)
    return headers


def _require_plain_stack(description: str, n_pages: int, path: Path) -> None:
    """ImageJ's and OME's pages may also count channels and depths."""
    counts = {name: int(value) for name, value in re.findall(r'(\w+)="?(\d{1,9})\b', description)}
    imagej = description.startswith("ImageJ")
    is_interleaved = imagej and counts.get("channels", 1) > 1
    is_interleaved |= counts.get("SizeC", 1) > 1 and n_pages > counts.get("SizeT", 1) * counts.get("SizeZ", 1)
    for depths, times in (("slices", "frames"), ("SizeZ", "SizeT")):
        is_interleaved |= min(counts.get(depths, 1), counts.get(times, 1)) > 1
    if is_interleaved:
        raise InputError(f"{path}: its pages hold several channels or depths of each frame. Save one as a plain stack.")
    if imagej and counts.get("images", 1) > n_pages:
        raise InputError(
            f"{path}: announces {counts['images']} images, but lists {n_pages}. Copy it again, or save single frames."
        )


class _OpenedAtPage(io.FileIO):
    """A TIFF file whose header points to one page. Pillow would else walk through all pages before it, each time."""

    def __init__(self, path: Path, directory: int) -> None:
        super().__init__(path)
        start = super().read(8)
        is_big = b"+" in start[2:4]
        pointer = directory.to_bytes(8 if is_big else 4, "little" if start.startswith(b"II") else "big")
        self._header = start[: len(pointer)] + pointer
        self.seek(0)

    def read(self, size: int | None = -1) -> bytes:
        position, content = self.tell(), super().read(size)
        patch = self._header[position : position + len(content)]
        return patch + content[len(patch) :] if patch else content


def read_pixels(path: Path, header: ImageHeader) -> Pixels:
    from PIL import Image
    from PIL.TiffImagePlugin import TiffImageFile

    with decoding(path, "TIFF"), _OpenedAtPage(path, header.layout["directory"]) as file:
        image = TiffImageFile(file)
        tags: dict[int, Any] = dict(image.tag_v2)
        # Pillow refuses the largest images that our own limit allows.
        is_huge = image.width * image.height > (Image.MAX_IMAGE_PIXELS or np.inf)
        if "is_deep" in header.layout or (is_huge and tags.get(_PHOTOMETRIC) in _PLAIN_VALUES):
            stored, has_alpha = _samples(file, header.layout["page"], tags.get(_PLANAR)), "A" in image.getbands()
            stored = stored[..., : len(image.mode.rstrip("X"))] if stored.ndim == 3 else stored
        else:
            is_plain = image.mode.startswith(("I", "F", "L", "RGBA")) or image.mode == "RGB"
            plain = image if is_plain or (image.mode == "P" and header.layout["is_indexed"]) else image.convert("RGB")
            stored, has_alpha = _as_stored(np.asarray(plain), tags.get(_ORIENTATION, 1)), "A" in plain.getbands()
    kind, bits = tags.get(_SAMPLE_FORMAT, (_UNSIGNED,))[0], 8 if stored.itemsize == 1 else max(tags[_BITS])
    if stored.dtype.kind in "iu" and bits == 8 * stored.itemsize:  # Pillow has no unsigned 32 or signed 8 bits
        stored = stored.astype(f"{'i' if kind == _SIGNED else 'u'}{stored.itemsize}")
    return grey_pixels(stored, has_alpha, {_UNSIGNED: 2.0**bits - 1, _SIGNED: 2.0 ** (bits - 1) - 1}.get(kind))


def _samples(file: io.FileIO, page: int, planar: int | None) -> np.ndarray:
    """As stored, with any colours last. The file is mapped, so the other pages of a stack are not read."""
    from imagecodecs import tiff_decode

    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        samples = tiff_decode(content, index=page)
    return np.moveaxis(samples, 0, 2) if samples.ndim == 3 and planar == _SEPARATE_PLANES else samples


def _as_stored(shown: np.ndarray, orientation: int) -> np.ndarray:
    """Pillow turns a picture as its tag asks, but positions are those of the stored array."""
    stored = shown.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else shown
    return stored[:: -1 if orientation in (3, 4, 6, 7) else 1, :: -1 if orientation in (2, 3, 7, 8) else 1]
