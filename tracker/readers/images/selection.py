"""Which of a folder's images are the frames to track."""

import re

from tracker.errors import InputError
from tracker.readers.images.stored_image import StoredImage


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
