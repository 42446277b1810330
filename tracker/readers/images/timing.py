"""When each image was taken: by the manifest, else by its header."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tracker.data.arrays import Floats
from tracker.errors import InputError, some_of
from tracker.readers.images.clock_choice import choose_clock
from tracker.readers.images.header import ImageHeader
from tracker.readers.images.manifest import ManifestRow
from tracker.readers.images.stored_image import StoredImage

PRINCIPAL_ACTIVITY, EXTENDED_ACTIVITY = "JETS_MOVIE", "DUST_JET"
_UNLISTED = ManifestRow(None, 0.0, None, "")


@dataclass(frozen=True)
class Shot:
    image: StoredImage
    middle: datetime | float
    exposure: float | None  # s
    part: str  # "principal", "extended" or ""
    time_source: str

    @property
    def header(self) -> ImageHeader:
        return self.image.header


class _Stamp(NamedTuple):
    moment: datetime | float  # a date, or seconds
    phase: float  # where in the exposure it lies
    source: str


def time_frames(images: list[StoredImage], listed: dict[Path, ManifestRow], warnings: list[str]) -> list[Shot]:
    """The frames in time order."""
    rows = {image: listed.get(image.path.resolve(), _UNLISTED) for image in images}
    exposures = {image: image.header.exposure if row.exposure is None else row.exposure for image, row in rows.items()}
    stamps = {}
    for image, row in rows.items():
        if row.stamp is not None:
            stamps[image] = _Stamp(row.stamp, row.stamp_phase, "the manifest")
    stamps |= _from_headers([image for image in images if image not in stamps], exposures, warnings)
    _require_times([image for image in images if image not in stamps], warnings)

    shots, unexposed = [], []
    for image in filter(stamps.__contains__, images):
        (moment, phase, source), exposure = stamps[image], exposures[image]
        if exposure is None and phase != 0.5:
            unexposed.append(image.name)
        middle = _later(moment, (0.5 - phase) * (exposure or 0.0))
        shots.append(Shot(image, middle, exposure, rows[image].subsequence or _tagged_part(image.header), source))
    if unexposed:
        warnings.append(f"{some_of(unexposed)}: no exposure time, so the time counts as mid-exposure.")
    dated = [shot.image.path for shot in shots if isinstance(shot.middle, datetime)]
    if 0 < len(dated) < len(shots):
        raise InputError(
            f"{some_of(dated)}: other files have their times in seconds, but these a date. List them all in a manifest."
        )
    return sorted(shots, key=lambda shot: shot.middle)


def seconds_of(shots: list[Shot]) -> Floats:
    middles = np.array([shot.middle for shot in shots])
    return middles if middles.dtype.kind == "f" else np.array([gap.total_seconds() for gap in middles - middles[0]])


def _later(moment: datetime | float, seconds: float) -> datetime | float:
    return moment + timedelta(seconds=seconds) if isinstance(moment, datetime) else moment + seconds


def _from_headers(
    images: list[StoredImage], exposures: dict[StoredImage, float | None], warnings: list[str]
) -> dict[StoredImage, _Stamp]:
    alike = defaultdict(list)
    for image in images:
        if image.header.all_clocks:
            alike[tuple(image.header.all_clocks)].append(image)
    stamps = {}
    for group in alike.values():
        name, phase, doubts = choose_clock([image.header for image in group], [exposures[image] for image in group])
        warnings += [f"{some_of(image.name for image in group)}: {doubt}." for doubt in doubts]
        for image in group:
            stamps[image] = _Stamp(datetime.fromisoformat(image.header.all_clocks[name].stamp), phase, name)
    return stamps


def _require_times(untimed: list[StoredImage], warnings: list[str]) -> None:
    problems = {}
    for image in untimed:
        if "mask" in image.path.name.lower():
            warnings.append(f"{image.name} is no frame, and is left out. To use it as the mask, give --mask.")
        else:
            problems[image.path] = image.header.time_problem or "the file states none"
    if problems:
        raise InputError(
            f"{some_of(problems)}: the time is unknown: {next(iter(problems.values()))}. Name the keyword with "
            "--time-keyword, give the times with --manifest, or move out what is no frame."
        )


def _tagged_part(header: ImageHeader) -> str:
    if PRINCIPAL_ACTIVITY in header.activity:
        return "principal"
    return "extended" if EXTENDED_ACTIVITY in header.activity else ""
