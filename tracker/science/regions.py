"""Regions of the image, in corrected 0-based pixels."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from tracker.data.arrays import Bools, Floats
from tracker.data.maps import offsets_and_turns
from tracker.detection.nucleus import widen
from tracker.errors import InputError
from tracker.files.text import decode, read_bytes
from tracker.outputs.tracks import Tracks
from tracker.readers.images.header import place

Region = Callable[[Floats, Floats], Bools]  # whether each x, y lies inside
_SMALLEST_BODY = 8  # px: narrower parts of a mask are bad pixels and columns


def box(x0: float, y0: float, x1: float, y1: float) -> Region:
    """Between two opposite corners."""
    return lambda x, y: (x >= min(x0, x1)) & (x <= max(x0, x1)) & (y >= min(y0, y1)) & (y <= max(y0, y1))


def circle(x0: float, y0: float, radius: float) -> Region:
    if radius <= 0:
        raise InputError(f"A circle's radius must be above 0 px, not {radius:g}.")
    return lambda x, y: np.hypot(x - x0, y - y0) <= radius


def ds9_region(path: Path, tracks: Tracks) -> Region:
    """All shapes of a DS9 file, less those that it excludes. DS9 counts pixels from 1."""
    from regions import PixCoord, Regions, SkyRegion

    text = decode(read_bytes(path), path)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # the parser only warns of a shape that it drops
        try:
            # For a whole frame, DS9's "physical" pixels are its "image" pixels.
            shapes = list(Regions.parse(text.replace("physical", "image"), format="ds9"))
        except Exception as error:
            raise InputError(
                f"{path}: not a DS9 region file that can be read ({error}). Save it in image coordinates."
            ) from None
    if any(isinstance(shape, SkyRegion) for shape in shapes):
        wcs = tracks.frames.wcs[tracks.reference_frame]
        if wcs is None:
            raise InputError(
                f"{path}: has sky coordinates, but the input has no pointing. Save it in image coordinates."
            )
        shapes = [_mended(shape.to_pixel(wcs), tracks) if isinstance(shape, SkyRegion) else shape for shape in shapes]
    included = [shape for shape in shapes if shape.meta.get("include", True) and shape.area > 0]
    excluded = [shape for shape in shapes if not shape.meta.get("include", True)]
    if not included:
        raise InputError(f"{path}: includes no shape with an area. Draw a circle, box, ellipse or polygon.")

    def inside(x: Floats, y: Floats) -> Bools:
        places = PixCoord(np.ravel(x), np.ravel(y))
        within, cut_out = ([shape.copy(meta={}).contains(places) for shape in part] for part in (included, excluded))
        return (np.any(within, axis=0) & ~np.any(cut_out, axis=0)).reshape(np.shape(x))

    return inside


def _mended(shape: Any, tracks: Tracks) -> Any:
    """A shape that the reference frame's WCS has placed, moved to where the stars show that it belongs."""
    from astropy.units import rad
    from regions import PixCoord

    if (to_corrected := tracks.details.get("wcs_to_corrected")) is None:
        return shape
    offset, turn = offsets_and_turns(np.array(to_corrected), np.zeros(2))
    turned = shape.rotate(PixCoord(0, 0), turn * rad)
    places = [name for name in ("center", "vertices", "start", "end") if hasattr(turned, name)]
    return turned.copy(**{name: getattr(turned, name) + PixCoord(*offset) for name in places})


def nucleus_mask(tracks: Tracks) -> Bools | None:
    """What most principal frames mask, without the margin and the bad pixels; None if that is nothing."""
    field, details = tracks.dust_field, tracks.details
    if field.shape is None or details["limb_margin"] is None:
        return None
    principal = np.flatnonzero(tracks.frames.principal)  # type: ignore[arg-type]
    # Masks are only shifted here, so frames that are turned by more than a pixel at the edge have no vote.
    unturned = np.abs(tracks.to_raw[principal, 1, 0] + 1j * (tracks.to_raw[principal, 0, 0] - 1)) < 2 / max(field.shape)
    principal = principal[unturned] if unturned.any() else principal[:1]
    principal = principal[:: len(principal) // 20 + 1]
    votes, voters = np.zeros(field.shape, np.uint8), np.zeros(field.shape, np.uint8)
    for frame in principal:
        mask, (left, top) = field.mask(frame), -np.round(tracks.offsets[frame]).astype(int)
        assert mask is not None
        votes += place(mask, (top, left), field.shape, False)
        voters += place(np.ones_like(mask), (top, left), field.shape, False)
    solid = ~widen(2 * votes <= voters, _SMALLEST_BODY // 2 + details["limb_margin"])
    body = widen(solid, _SMALLEST_BODY // 2)
    return body if body.any() else None


def mask_region(mask: Bools) -> Region:
    return lambda x, y: ndimage.map_coordinates(mask.view(np.uint8), [y, x], order=0, mode="grid-constant") > 0
