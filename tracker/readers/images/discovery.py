"""Finding the images of a folder, and reading all their headers."""

import os
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tracker import limits
from tracker.errors import InputError, LimitError, some_of
from tracker.readers.images.fits_image import NoImageError
from tracker.readers.images.frame_file import read_header
from tracker.readers.images.header import ImageHeader
from tracker.readers.options import ReadOptions

_IMAGE_NAME = re.compile(r"[^.].*\.(img|(fits?|fts)(\.(gz|bz2|xz|fz|zip))?|fz)", re.IGNORECASE)
_RESULT_FILES = ("run.json", "study.db")
_OUR_IMAGES = ("stack.fits",)
_READING_THREADS = 2  # one hashes while the other parses


def find_images(folder: Path) -> list[Path]:
    """All images below a folder, but for hidden ones and our own results."""
    found, visited = [], set()
    for parent, subfolders, names in os.walk(folder, followlinks=True):
        is_result = any(name in names for name in _RESULT_FILES)
        if Path(parent).resolve() in visited or (is_result and Path(parent) != folder):
            subfolders.clear()
            continue
        visited.add(Path(parent).resolve())
        subfolders[:] = sorted(name for name in subfolders if not name.startswith((".", "__MACOSX")))
        names = [name for name in names if _IMAGE_NAME.fullmatch(name) and not (is_result and name in _OUR_IMAGES)]
        found += [Path(parent) / name for name in sorted(names)]
    # The archive offers many products in both formats, and only the PDS3 one has a quality map.
    products = {path.stem.lower() for path in found if path.suffix.lower() == ".img"}
    return [path for path in found if path.suffix.lower() == ".img" or path.stem.lower() not in products]


def is_image(path: Path) -> bool:
    """By name and, since FITS files also hold tables, by content."""
    if not _IMAGE_NAME.fullmatch(path.name):
        return False
    try:
        read_header(path)
    except InputError as error:
        return not isinstance(error, NoImageError)
    return True


def read_headers(paths: list[Path], options: ReadOptions, name: str) -> tuple[dict[Path, ImageHeader], list[str]]:
    """The headers, and warnings. All unreadable files are reported at once."""
    if len(paths) > 2 * limits.MAX_FRAMES:
        raise LimitError(
            f"{name}: {len(paths):,} images are past the limit of {limits.MAX_FRAMES:,} frames. Name one sequence."
        )

    def attempt(path: Path) -> ImageHeader | InputError:
        try:
            return read_header(path, options.time_keyword, options.date_order)
        except InputError as error:
            return error

    with ThreadPoolExecutor(_READING_THREADS) as threads:
        results = dict(zip(paths, threads.map(attempt, paths), strict=True))
    tables = [path.name for path, result in results.items() if isinstance(result, NoImageError)]
    failed = {
        path: result for path, result in results.items() if isinstance(result, InputError) and path.name not in tables
    }
    if failed:
        first, *others = failed
        raise type(failed[first])(str(failed[first]) + (f" Also unreadable: {some_of(others, 10)}." if others else ""))
    warnings = [f"Not images, and left out: {some_of(tables)}."] if tables else []
    return {path: result for path, result in results.items() if isinstance(result, ImageHeader)}, warnings
