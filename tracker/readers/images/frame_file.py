"""One frame on disk: opening its header, from the cache where the file is unchanged, and its pixels."""

import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from tracker.errors import InputError
from tracker.files.cache import CacheEntry
from tracker.files.text import reading
from tracker.readers.images import fits_image, osiris
from tracker.readers.images.header import ImageHeader, Pixels, place
from tracker.readers.images.pds3_label import Label

_SETTLED_SECONDS = 2.0  # a younger file could change again within its file system's clock tick


@dataclass(frozen=True, eq=False)
class FrameFile:
    path: Path
    header: ImageHeader
    corner: tuple[int, int]  # row and column of its first pixel on the sequence's canvas
    canvas: tuple[int, int]
    geometry: tuple[Path, ImageHeader] | None = None
    held: Pixels | None = None  # for workers that cannot reach the file

    @property
    def content(self) -> tuple[object, ...]:
        """All that its pixels depend on."""
        geometry = self.geometry and (self.geometry[1].content_hash, self.geometry[1].origin)
        return (self.header.content_hash, self.header.layout, self.corner, self.canvas, geometry)

    def read(self, with_body: bool = True) -> Pixels:
        if self.held is not None:
            return replace(self.held, values=self.held.values.copy())
        reader = osiris if self.header.format == "pds3" else fits_image
        pixels, body = reader.read_pixels(self.path, self.header), None
        if self.geometry and with_body:
            top, left = np.add(self.corner, self.geometry[1].origin) - self.header.origin
            body = place(osiris.read_body(*self.geometry), (top, left), self.canvas, False)
        flagged = None if pixels.flagged is None else place(pixels.flagged, self.corner, self.canvas, False)
        return Pixels(place(pixels.values, self.corner, self.canvas, np.nan), flagged, body)


def read_header(path: Path, time_keyword: str | None = None, date_order: str | None = None) -> ImageHeader:
    labels = (path.with_suffix(suffix) for suffix in (".LBL", ".lbl"))
    label_path = next((label for label in labels if label.is_file()), None)
    with reading(path):
        stats = [file.stat() for file in (path, label_path) if file]
    identity = [(stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino) for stat in stats]
    entry = CacheEntry("headers", str(path.resolve()), identity, time_keyword, date_order)
    if stored := entry.read_json():
        return ImageHeader(**stored)
    header = _read_header(path, label_path, time_keyword, date_order)
    if time.time() - max(max(stat.st_ctime, stat.st_mtime) for stat in stats) > _SETTLED_SECONDS:
        entry.write_json(asdict(header))
    return header


def _read_header(path: Path, label_path: Path | None, time_keyword: str | None, date_order: str | None) -> ImageHeader:
    with reading(path), path.open("rb") as file:
        has_label = b"PDS_VERSION_ID" in file.read(100)
    if has_label:
        return osiris.read_header(path, path)
    if path.suffix.lower() == ".img":
        if label_path is None:
            raise InputError(f"{path}: truncated, or without a PDS3 label. Download it again, or move it out.")
        return osiris.read_header(path, label_path)
    header = fits_image.read_header(path, time_keyword, date_order)
    if label_path is None or time_keyword:
        return header
    described = osiris.describe(Label(path, label_path), "IMAGE", header.shape)  # the archive's FITS flavour
    return (
        replace(described, format="fits", layout=header.layout, content_hash=header.content_hash)
        if described.stamp
        else header
    )
