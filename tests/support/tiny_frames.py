"""Tiny FITS frames with known times and pixels."""

from datetime import datetime, timedelta

import numpy as np
from astropy.io import fits

START = datetime(2021, 5, 4, 22, 30, 0, 250_000)
STARTS = np.array([0.0, 5.4, 30.7, 36.3])  # s
SKY = np.random.default_rng(0).normal(1000, 10, (len(STARTS), 24, 32)).round().astype(np.float32)
WCS = {
    **{"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 83.5, "CRVAL2": -5.25, "CRPIX1": 16.5, "CRPIX2": 12.5},
    **{"CD1_1": -2e-4, "CD1_2": 1e-5, "CD2_1": 1e-5, "CD2_2": 2e-4},
}


def iso(seconds, start=START):
    return (start + timedelta(seconds=seconds)).isoformat(timespec="milliseconds")


def mjd(seconds, start=START):
    return ((start - datetime(1858, 11, 17)).total_seconds() + seconds) / 86400


def plain_cards(seconds):
    return {"DATE-OBS": iso(seconds), "EXPTIME": 2.0}


def write_frame(path, pixels, cards, *extensions):
    path.parent.mkdir(parents=True, exist_ok=True)
    first = fits.PrimaryHDU(pixels)
    first.header.update(cards)
    fits.HDUList([first, *extensions]).writeto(path, overwrite=True)


def write_frames(folder, cards_at=plain_cards, pixels=SKY, starts=STARTS):
    for number, (seconds, image) in enumerate(zip(starts, pixels, strict=True)):
        write_frame(folder / f"f{number:02}.fits", image, cards_at(seconds))
    return folder


def values_of(sequence):
    return np.array([file.read().values for file in sequence.files])
