"""FITS images from any camera."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from tracker import limits
from tracker.errors import InputError
from tracker.files.text import open_decompressed, read_bytes
from tracker.readers import dates
from tracker.readers.images.fits_cards import Cards
from tracker.readers.images.fits_pixels import highest_value, saturation_level
from tracker.readers.images.fits_wcs import physical_to_image, sky_placement
from tracker.readers.images.header import ImageHeader, NoImageError, Pixels
from tracker.readers.images.osiris import NOMINAL_SCALE_RAD, describe
from tracker.readers.images.pds3_label import Label, detached_labels
from tracker.readers.options import ReadOptions

_COMPRESSIONS = ("", ".gz", ".bz2", ".xz", ".zip")
SUFFIXES = (".fz", *(plain + packed for plain in (".fits", ".fit", ".fts") for packed in _COMPRESSIONS))

# Keywords in order of preference, with where in the exposure their time lies. DATE is when the file was written.
TIME_KEYWORDS = (
    dict.fromkeys(("DATE-AVG", "DATE-MID", "MJD-AVG", "MJD-MID", "JD-MID", "MIDPOINT"), 0.5)
    | dict.fromkeys(("DATE-BEG", "DATE-OBS", "DATEOBS", "OBS-DATE", "OBSDATE", "UT-DATE", "UTDATE"), 0.0)
    | dict.fromkeys(("MJD-BEG", "MJD-OBS", "MJDOBS", "OBSMJD", "EXPSTART", "F-TSTART", "START-TIME"), 0.0)
    | dict.fromkeys(("TIME-OBS", "MJD", "JD-OBS", "OBSJD", "JD"), 0.0)
    | dict.fromkeys(("DATE-END", "MJD-END", "EXPEND"), 1.0)
)
CLOCK_KEYWORDS = (
    "TIME-OBS",
    "TIME-BEG",
    "TIMEOBS",
    "UTSTART",
    "UT-START",
    "UTC-OBS",
    "UT",
    "UTC",
    "UT-TIME",
    "UTTIME",
    "OBS-TIME",
    "OBSTIME",
)
EXPOSURE_KEYWORDS = ("EXPTIME", "EXPOSURE", "XPOSURE", "EXP-TIME", "ITIME", "INTTIME", "ELAPTIME", "TELAPSE")
_SCIENCE_EXTENSIONS = ("SCI", "IMAGE", "SCIENCE", "DATA", "PRIMARY")
_HELPER_EXTENSION = re.compile(r"ERR|DQ|MASK|WEIGHT|WHT|VAR|UNCERT|SIGMA|FLAG|QUAL|BPM|THUMB|PREVIEW")
_SECONDS_EPOCH = datetime(1970, 1, 1)


def recognises(path: Path) -> bool:
    with suppress(InputError), open_decompressed(path) as stream:
        return stream.read(9) == b"SIMPLE  ="
    return False


def companions(path: Path) -> list[Path]:
    return detached_labels(path)


def read_headers(path: Path, options: ReadOptions) -> list[ImageHeader]:
    header, label_paths = _read_header(path, options.time_keyword, options.date_order), companions(path)
    return [_with_label(header, Label(path, label_paths[0]), options) if label_paths else header]


def _with_label(header: ImageHeader, label: Label, options: ReadOptions) -> ImageHeader:
    """An OSIRIS label says all. Another instrument's only adds what PDS3 defines alike for all of them."""
    described = describe(label, "IMAGE", header.shape)
    is_osiris = described.instrument in NOMINAL_SCALE_RAD
    timed = described if described.stamp and not options.time_keyword and (is_osiris or not header.stamp) else header
    first, second = (described, header) if is_osiris else (header, described)
    return replace(
        first,
        layout=header.layout,
        stamp=timed.stamp,
        stamp_phase=timed.stamp_phase,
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


def _read_header(path: Path, time_keyword: str | None, date_order: str | None) -> ImageHeader:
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
    values = cards.values
    placement, notes = sky_placement(cards, shape)
    exposures = (_to_float(values.get(key)) for key in EXPOSURE_KEYWORDS)
    header = ImageHeader(
        shape=shape,
        layout={"extension": position},
        exposure=next((value for value in exposures if value is not None and value >= 0), None),
        instrument=cards.text("INSTRUME"),
        filter=cards.text("FILTER"),
        unit=cards.text("BUNIT"),
        physical_to_image=physical_to_image(cards),
        notes=notes,
        **placement,
    )
    try:
        moment, phase = _find_time(values, time_keyword, date_order)
    except ValueError as error:
        return replace(header, time_problem=str(error))
    return replace(header, stamp=dates.iso(moment), stamp_phase=phase)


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


def _to_float(value: Any) -> float | None:
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def _find_time(values: dict[str, Any], override: str | None, order: str | None) -> tuple[datetime, float]:
    keywords = TIME_KEYWORDS
    if override:
        key = override.upper().replace("_", "-")
        keywords = {key: TIME_KEYWORDS.get(key, 0.5 if re.search("MID|AVG", key) else 0.0)}
    problems = []
    for key, phase in keywords.items():
        if key in values:
            try:
                return _moment(key, values, order, bool(override)), phase
            except dates.UnclearDateError:
                problems.append(f"{key} = {values[key]!r} may have the day or the month first (see --date-order)")
            except (ValueError, OverflowError) as error:
                problems.append(f"{key} = {values[key]!r} is no time ({error})")
    raise ValueError(problems[0] if problems else f"no keyword {override or 'such as DATE-OBS or MJD-OBS'}")


def _moment(key: str, values: dict[str, Any], order: str | None, chosen: bool) -> datetime:
    text, number = str(values[key]).strip(), _to_float(values[key])
    if number is not None and not re.fullmatch(r"(19|20)\d{6}", text):
        if 2.4e6 < number < 2.5e6:
            return dates.from_mjd(number - dates.JD_OF_MJD_ZERO)
        if "JD" in key or key in ("EXPSTART", "EXPEND"):
            return dates.from_mjd(number)
        if not chosen or 15_000 < number < 100_000:
            raise ValueError("a bare number, which may be days or seconds")
        return _SECONDS_EPOCH + timedelta(seconds=number)
    if chosen and dates.clock_seconds(text) is not None and "DATE-OBS" in values:
        text = f"{re.split('[T ]', str(values['DATE-OBS']))[0]} {text}"
    elif ":" not in text and "T" not in text.upper().replace("OCT", ""):
        clocks = [str(values.get(name, "")) for name in (key.replace("DATE", "TIME"), *CLOCK_KEYWORDS)]
        clock = next((clock for clock in clocks if dates.clock_seconds(clock) is not None), None)
        if clock is None:
            raise ValueError("no keyword gives the time of day")
        text = f"{text} {clock}"
    if re.match(r"\d\d/\d\d/\d\d(?!\d)", text):  # the standard's form until 1999
        order = order or "dmy"
    return dates.parse_date(text, order or dates.date_order_of([text]))
