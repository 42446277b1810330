"""FITS images from any camera."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tracker import limits
from tracker.errors import InputError
from tracker.files.text import open_decompressed, read_bytes
from tracker.readers.images.fits_cards import Cards
from tracker.readers.images.fits_durations import exposure_time
from tracker.readers.images.fits_pixels import highest_value, saturation_level
from tracker.readers.images.fits_times import header_times
from tracker.readers.images.fits_wcs import physical_to_image, sky_placement
from tracker.readers.images.header import ImageHeader, NoImageError, Pixels
from tracker.readers.images.osiris import NOMINAL_SCALE_RAD, describe
from tracker.readers.images.pds3_label import Label, detached_labels
from tracker.readers.options import ReadOptions

_COMPRESSIONS = ("", ".gz", ".bz2", ".xz", ".zip")
SUFFIXES = (".fz", *(plain + packed for plain in (".fits", ".fit", ".fts") for packed in _COMPRESSIONS))

_SCIENCE_EXTENSIONS = ("SCI", "IMAGE", "SCIENCE", "DATA", "PRIMARY")
_HELPER_EXTENSION = re.compile(r"ERR|DQ|MASK|WEIGHT|WHT|VAR|UNCERT|SIGMA|FLAG|QUAL|BPM|THUMB|PREVIEW")


def recognises(path: Path) -> bool:
    with suppress(InputError), open_decompressed(path) as stream:
        return stream.read(9) == b"SIMPLE  ="
    return False


def companions(path: Path) -> list[Path]:
    return detached_labels(path)


def read_headers(path: Path, options: ReadOptions) -> list[ImageHeader]:
    header, label_paths = _read_header(path, options), companions(path)
    return [_with_label(header, Label(path, label_paths[0]), options) if label_paths else header]


def _with_label(header: ImageHeader, label: Label, options: ReadOptions) -> ImageHeader:
    """An OSIRIS label says all. Another instrument's only adds what PDS3 defines alike for all of them."""
    described = describe(label, "IMAGE", header.shape)
    is_osiris = described.instrument in NOMINAL_SCALE_RAD
    timed = described if described.stamp and not options.time_keyword and (is_osiris or not header.clocks) else header
    first, second = (described, header) if is_osiris else (header, described)
    return replace(
        first,
        layout=header.layout,
        stamp=timed.stamp,
        clocks=timed.clocks,
        time_problem=timed.time_problem,
        exposure=second.exposure if first.exposure is None else first.exposure,
        distance_m=described.distance_m,
        sun_distance_au=described.sun_distance_au,
    )


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, int]]:
    """The file's extensions, and its size in bytes once decompressed."""
    from astropy.io import fits

    content = read_bytes(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with fits.open(io.BytesIO(content), ignore_missing_end=True) as hdus:
                yield hdus, len(content)
    except InputError:
        raise
    except Exception as error:  # astropy raises many kinds for a damaged file
        reason = str(error).partition(". ")[0]
        raise InputError(f"{path}: truncated, or not FITS ({reason}). Copy it again, or move it out.") from None


def _read_header(path: Path, options: ReadOptions) -> ImageHeader:
    with _opened(path) as (hdus, size):
        position = _science_extension(hdus, path)
        hdu = hdus[position]
        limits.check_image_size(hdu.shape, path)
        shape = [int(side) for side in hdu.shape if side != 1]
        if len(shape) != 2:
            raise InputError(f"{path}: its image has the shape {hdu.shape}. Save one 2-D frame per file.")
        extent = hdus.fileinfo(position)
        if size <= extent["datLoc"] + extent["datSpan"] - 2880 or (
            type(hdu).__name__ != "CompImageHDU" and size < extent["datLoc"] + hdu.size
        ):
            raise InputError(f"{path}: truncated: its pixels end early. Copy or download it again.")
        cards = Cards(hdus[0].header, hdu.header)
    (placement, wcs_notes), (exposure, exposure_notes) = sky_placement(cards, shape), exposure_time(cards)
    times = header_times(cards, options)
    return ImageHeader(
        shape=shape,
        layout={"extension": position},
        clocks=times.clocks,
        time_problem=times.problem,
        exposure=exposure,
        instrument=cards.text("INSTRUME"),
        filter=cards.text("FILTER"),
        unit=cards.text("BUNIT"),
        physical_to_image=physical_to_image(cards),
        notes=[*wcs_notes, *exposure_notes, *times.notes],
        **placement,
    )


def read_pixels(path: Path, header: ImageHeader) -> Pixels:
    with _opened(path) as (hdus, _):
        hdu = hdus[header.layout["extension"]]
        cards, highest = Cards(hdus[0].header, hdu.header), highest_value(hdu.header)
        values = np.array(hdu.data, np.float32, order="C").reshape(header.shape)
    return Pixels(values, saturation=saturation_level(cards, highest, values))


def _science_extension(hdus: Any, path: Path) -> int:
    images = [n for n, hdu in enumerate(hdus) if hdu.is_image and len(hdu.shape) >= 2]
    if not images:
        if len(hdus) == 1:
            raise InputError(f"{path}: truncated, or without pixels. Copy it again, or move it out.")
        raise NoImageError(f"{path}: holds no image.")
    named = [n for n in images if hdus[n].name.upper() in _SCIENCE_EXTENSIONS]
    if len(named) > 1 and named[0] == 0:
        named = named[1:] if hdus[named[1]].name.upper() == "SCI" else named[:1]
    images = named or [n for n in images if not _HELPER_EXTENSION.search(hdus[n].name.upper())] or images
    if len(images) > 1:
        raise InputError(f"{path}: extensions {images} all hold images. Save the wanted one in a file of its own.")
    return images[0]
