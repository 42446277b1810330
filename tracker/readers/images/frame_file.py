"""One frame of a sequence: its image and its geometry product, on the canvas that all frames share."""

from dataclasses import dataclass, replace

import numpy as np

from tracker.readers.images.header import Pixels, place
from tracker.readers.images.stored_image import StoredImage


@dataclass(frozen=True, eq=False)
class FrameFile:
    image: StoredImage
    corner: tuple[int, int]  # row and column of its first pixel on the sequence's canvas
    canvas: tuple[int, int]
    geometry: StoredImage | None = None
    held: Pixels | None = None  # for workers that cannot reach the file

    @property
    def images(self) -> list[StoredImage]:
        return [self.image, self.geometry] if self.geometry else [self.image]

    @property
    def content(self) -> tuple[object, ...]:
        """All that its pixels depend on."""
        headers = [each.header for each in self.images]
        return (self.corner, self.canvas, [(each.content_hash, each.layout, each.origin) for each in headers])

    def read(self, with_body: bool = True) -> Pixels:
        if self.held is not None:
            return replace(self.held, values=self.held.values.copy())
        pixels, body = self.image.read(), None
        if self.geometry and with_body:
            top, left = np.add(self.corner, self.geometry.header.origin) - self.image.header.origin
            distance = self.geometry.read().values  # 0 where the line of sight misses the nucleus
            body = place((distance > 0) & (distance < np.inf), (top, left), self.canvas, False)
        flagged = None if pixels.flagged is None else place(pixels.flagged, self.corner, self.canvas, False)
        return Pixels(place(pixels.values, self.corner, self.canvas, np.nan), flagged, body, pixels.saturation)
