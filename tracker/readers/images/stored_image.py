"""An image in a file: its header, from the cache where the file is unchanged, and its pixels."""

import json
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from tracker.files.cache import CacheEntry
from tracker.files.text import file_hash, reading
from tracker.readers.images.formats import format_name, image_formats
from tracker.readers.images.header import ImageHeader, Pixels
from tracker.readers.options import ReadOptions

_SETTLED_SECONDS = 2.0  # a younger file could change again within a clock tick, which is 2 s on FAT


@dataclass(frozen=True, eq=False)
class StoredImage:
    path: Path
    format: str
    header: ImageHeader
    position: int | None  # among the frames of its file; None if it is the only one

    @property
    def name(self) -> str:
        return self.path.name if self.position is None else f"{self.path.name}[{self.position}]"

    def read(self) -> Pixels:
        return image_formats()[self.format].read_pixels(self.path, self.header)


def open_images(path: Path, options: ReadOptions) -> list[StoredImage]:
    """The images in a file."""
    options, name = replace(options, columns=None, manifest=None), format_name(path)  # those two concern no format
    with reading(path):
        stats = [file.stat() for file in (path, *image_formats()[name].companions(path))]
    state = [(stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino) for stat in stats]
    entry = CacheEntry("headers", str(path.resolve()), state, options)
    records = entry.read_json()
    if not records:
        records = _header_records(path, name, options)
        if time.time() - max(max(stat.st_ctime, stat.st_mtime) for stat in stats) > _SETTLED_SECONDS:
            entry.write_json(records)
    return [
        StoredImage(path.absolute(), name, ImageHeader(**record), position if len(records) > 1 else None)
        for position, record in enumerate(records)
    ]


def _header_records(path: Path, name: str, options: ReadOptions) -> list[dict]:
    """The headers with their hashes, just as the cache would return them."""
    headers = image_formats()[name].read_headers(path, options)
    if not all(header.content_hash for header in headers):
        whole_file = file_hash(path)
        headers = [replace(header, content_hash=whole_file) for header in headers]
    return json.loads(json.dumps([asdict(header) for header in headers]))
