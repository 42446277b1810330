"""Cut-outs around many positions at once."""

import numpy as np

from tracker.data.arrays import Floats


def stamps(image: np.ndarray, xy: Floats, reach: int, fill: float) -> np.ndarray:
    """(n, 2 * reach + 1, 2 * reach + 1) pixels around each position; `fill` outside the image."""
    steps = np.arange(-reach, reach + 1)
    rows, columns = (np.round(xy[:, axis]).astype(int)[:, None] + steps for axis in (1, 0))
    inside = ((rows >= 0) & (rows < image.shape[0]))[:, :, None] & ((columns >= 0) & (columns < image.shape[1]))[
        :, None, :
    ]
    values = image[rows.clip(0, image.shape[0] - 1)[:, :, None], columns.clip(0, image.shape[1] - 1)[:, None, :]]
    return np.where(inside, values, image.dtype.type(fill))
