"""Which of a folder's images are the frames to track."""

import re
from collections.abc import Collection
from pathlib import Path

from tracker.errors import InputError, some_of
from tracker.readers.images.formats import png, tiff
from tracker.readers.images.stored_image import StoredImage

_FEWEST_FRAMES = 3  # with fewer left over, a name is no reason to leave an image out: no track is so short


def without_previews(paths: list[Path], listed: Collection[Path], is_numbered: bool, warnings: list[str]) -> list[Path]:
    """Pictures beside FITS or PDS3 files are previews, plots or masks, unless the user gives them times."""
    pictures = {path for path in paths if path.name.lower().endswith((*png.SUFFIXES, *tiff.SUFFIXES))}
    others = [path for path in paths if path not in pictures]
    if any(path.resolve() in listed for path in pictures):
        unlisted = sorted(path for path in pictures if path.resolve() not in listed)
        if unlisted:
            warnings.append(f"Not in the manifest, and left out: {some_of(path.name for path in unlisted)}.")
        return [path for path in paths if path not in pictures or path.resolve() in listed]
    stems = {path.name.partition(".")[0] for path in others}
    own = sorted(path.name for path in pictures if path.name.partition(".")[0] not in stems)
    if not others or (is_numbered and (len(own) > len(others) or len(others) < _FEWEST_FRAMES)):
        return paths
    if len(own) > len(others):
        warnings.append(f"{some_of(own)}: pictures without times are left out. See --manifest and --frame-interval.")
    return others


def of_filter(images: list[StoredImage], wanted: str | None, name: str) -> list[StoredImage]:
    """The images taken through one filter; all, if none is named."""
    if wanted is None or not images:
        return images
    # The exact spelling comes first: r and R are different filters.
    for spell in (str, _loosely):
        if chosen := [image for image in images if spell(image.header.filter or "") == spell(str(wanted))]:
            return chosen
    found = sorted({image.header.filter for image in images if image.header.filter})
    mend = f"Choose from {', '.join(found)}." if found else "The images name none, so leave out --filter."
    raise InputError(f"{name}: no image was taken through the filter '{wanted}'. {mend}")


def _loosely(filter_name: str) -> str:
    """OSIRIS's filter 22 is also called F22."""
    return re.sub(r"^f(?=\d+$)", "", filter_name.strip().casefold())
