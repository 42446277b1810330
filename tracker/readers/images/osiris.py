"""OSIRIS products of the PDS3 archive. pdr parses the labels; docs/osiris.md says how sure each fact is."""

import hashlib
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tracker import limits
from tracker.data.arrays import Bools
from tracker.errors import InputError
from tracker.files.text import file_hash, reading
from tracker.readers import dates
from tracker.readers.images.header import ImageHeader, Pixels
from tracker.readers.images.osiris_pointing import label_pointing
from tracker.readers.images.pds3_label import KM_PER_AU, Label, plain_number

NOMINAL_SCALE_RAD = {"OSINAC": 1.882e-5, "OSIWAC": 1.01e-4}  # for old labels, which state none
QUALITY_VALID = 1
QUALITY_UNTRUSTED = 2 | 16 | 64 | 128  # shutter, readout, saturated, bad; lossy and non-linear pixels stay
FRAME_FAULTS = (
    *("a shutter error", "missing packets", "an incomplete header", "shutter backtravel", "shutter backtravel"),
    *("dark first lines", "a software failure"),
)
_UNITS = {"W/M**2/SR/NM": "W / (nm sr m2)", "1": "", "DN": "adu"}


def read_header(path: Path, label_path: Path) -> ImageHeader:
    """`label_path` is `path` itself for an attached label."""
    label = Label(path, label_path)
    is_geometry = label.get("^DISTANCE_IMAGE") is not None
    names = ["DISTANCE_IMAGE"] if is_geometry else ["IMAGE"]
    if label.get("^QUALITY_MAP_IMAGE") is not None:
        names.append("QUALITY_MAP_IMAGE")
    layout = {name: _locate_plane(label, name, path) for name in names}
    header = describe(label, names[0], layout[names[0]]["shape"])
    if is_geometry:  # a ninth of the file is all that we read
        content_hash = hashlib.sha256(_read_plane(path, layout["DISTANCE_IMAGE"]).data).hexdigest()
    else:
        content_hash = file_hash(path)
    return replace(header, layout=layout, content_hash=content_hash, is_geometry=is_geometry)


def describe(label: Label, plane_name: str, shape: list[int]) -> ImageHeader:
    """All that the label says, but for where the pixels lie."""
    plane, instrument = label.get(plane_name) or {}, label.text("INSTRUMENT_ID")
    binning = _binning(label)
    first = [int(plain_number(plane.get(key)) or 1) - 1 for key in ("FIRST_LINE", "FIRST_LINE_SAMPLE")]
    origin = [value // binning for value in first]
    nominal = NOMINAL_SCALE_RAD.get(instrument or "")
    scale = label.number("ROSETTA:HORIZONTAL_RESOLUTION") or nominal
    if scale and nominal and scale < 1.5 * nominal:
        scale *= binning
    cards, nucleus_px, notes = label_pointing(label, instrument, scale, shape, origin, binning)
    if binning > 1:
        notes.append("binned frames: their scale and subframe position are inferred")
    digits = (label.text("DATA_QUALITY_ID") or "")[::-1]
    notes += [f"the label reports {fault}" for digit, fault in zip(digits, FRAME_FAULTS, strict=False) if digit == "1"]
    level = re.search(r"(?:ID|EF)(\w\w)F\d\d", (label.text("FILE_NAME") or "").upper())
    unit = str(plane.get("UNIT", "DN")).upper()
    distance, sun_distance = label.number("TARGET_CENTER_DISTANCE"), _sun_distance_km(label)
    try:
        stamp, problem = dates.iso(dates.parse_date(label.text("START_TIME") or "")), None
    except ValueError:
        stamp, problem = None, "the label has no readable START_TIME"
    return ImageHeader(
        format="pds3",
        shape=shape,
        layout={},
        origin=origin,
        stamp=stamp,
        time_problem=problem,
        exposure=label.number("EXPOSURE_DURATION"),
        instrument=instrument,
        filter=label.text("FILTER_NUMBER"),
        level=level[1] if level else label.text("PROCESSING_LEVEL_ID"),
        unit=_UNITS.get(unit, unit),
        activity=f"{label.text('ROSETTA:ACTIVITY_NAME')} {label.text('ROSETTA:OPERATIONAL_ACTIVITY')}".upper(),
        pixel_scale_rad=scale,
        wcs_cards=cards,
        distance_m=distance and 1000 * distance,
        sun_distance_au=sun_distance and sun_distance / KM_PER_AU,
        nucleus_px=nucleus_px,
        row_0_on_top=plane.get("LINE_DISPLAY_DIRECTION", "DOWN") == "DOWN",
        column_0_on_right=plane.get("SAMPLE_DISPLAY_DIRECTION") == "LEFT",
        notes=notes,
    )


def _binning(label: Label) -> int:
    hardware = re.match(r"\d+", label.text("ROSETTA:HARDWARE_BINNING_ID") or "")
    software = label.vector("PIXEL_AVERAGING_WIDTH") or [label.number("PIXEL_AVERAGING_WIDTH") or 1]
    return max((int(hardware[0]) if hardware else 1) * int(software[0]), 1)


def _sun_distance_km(label: Label) -> float | None:
    """The comet's own where the label allows; the spacecraft's differs by the distance between them."""
    sun, target = label.vector("SC_SUN_POSITION_VECTOR"), label.vector("SC_TARGET_POSITION_VECTOR")
    stated = label.number("SPACECRAFT_SOLAR_DISTANCE")
    if not sun or not target:
        return stated
    return math.dist(sun, target) + (stated - math.hypot(*sun) if stated else 0.0)


def _locate_plane(label: Label, name: str, path: Path) -> dict[str, Any]:
    try:
        plane, pointer = label.get(name), label.get(f"^{name}")
        pointer = 1 if isinstance(pointer, str) else pointer[-1] if isinstance(pointer, tuple) else pointer
        offset = pointer["value"] - 1 if isinstance(pointer, dict) else (pointer - 1) * label.get("RECORD_BYTES")
        shape, kind = [int(plane["LINES"]), int(plane["LINE_SAMPLES"])], plane["SAMPLE_TYPE"]
        order = "<" if kind.startswith(("PC_", "LSB_", "VAX_")) else ">"
        dtype = np.dtype(
            f"{order}{'f' if 'REAL' in kind else 'u' if 'UNSIGNED' in kind else 'i'}{plane['SAMPLE_BITS'] // 8}"
        )
    except (TypeError, KeyError, ValueError, AttributeError):
        raise InputError(
            f"{path}: truncated, or its label describes no {name}. Download it again, or move it out."
        ) from None
    limits.check_image_size(shape, path)
    if plane.get("BANDS", 1) != 1 or plane.get("LINE_PREFIX_BYTES") or plane.get("LINE_SUFFIX_BYTES") or min(shape) < 1:
        raise InputError(f"{path}: {name} is not a plain image, as OSIRIS writes them. Convert it to FITS.")
    needed, size = offset + math.prod(shape) * dtype.itemsize, path.stat().st_size
    if size < needed:
        raise InputError(f"{path}: truncated: {size:,} bytes, where {name} ends at {needed:,}. Download it again.")
    scaling = [plain_number(plane.get("SCALING_FACTOR")) or 1.0, plain_number(plane.get("OFFSET")) or 0.0]
    return {"offset": offset, "dtype": dtype.str, "shape": shape, "scaling": scaling}


def _read_plane(path: Path, plane: dict[str, Any]) -> np.ndarray:
    # Read directly: pdr would parse the label again for each plane, in each worker.
    with reading(path):
        values = np.fromfile(path, plane["dtype"], math.prod(plane["shape"]), offset=plane["offset"])
        if values.size < math.prod(plane["shape"]):
            raise EOFError("it has shrunk since it was opened")
    return values.reshape(plane["shape"])


def read_pixels(path: Path, header: ImageHeader) -> Pixels:
    values = _read_plane(path, header.layout["IMAGE"]).astype(np.float32, copy=False)
    factor, zero = header.layout["IMAGE"]["scaling"]
    if (factor, zero) != (1.0, 0.0):
        values = values * np.float32(factor) + np.float32(zero)
    if "QUALITY_MAP_IMAGE" not in header.layout:
        return Pixels(values)
    quality = _read_plane(path, header.layout["QUALITY_MAP_IMAGE"])
    values[quality & QUALITY_VALID == 0] = np.nan
    return Pixels(values, quality & QUALITY_UNTRUSTED != 0)


def read_body(path: Path, header: ImageHeader) -> Bools:
    """Where a geometry product sees the nucleus; elsewhere its distance is 0."""
    distance = _read_plane(path, header.layout["DISTANCE_IMAGE"])
    return (distance > 0) & (distance < np.inf)
