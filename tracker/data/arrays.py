"""Names for the array types in annotations, the index that stands for nothing, and the span of a source's sightings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Index = int | np.integer[Any]  # kernels choose the width, and unsigned where it saves a test

NONE = -1  # in place of a detection, a pair or a frame


def from_first_to_last(seen: Bools) -> Bools:
    """(n_sources, n_frames): the frames from each source's first sighting to its last."""
    return np.logical_or.accumulate(seen, axis=1) & np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
