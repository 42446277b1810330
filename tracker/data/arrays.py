"""Names for the array types in annotations, and the index that stands for nothing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Index = int | np.integer[Any]  # kernels choose the width, and unsigned where it saves a test

NONE = -1  # in place of a detection, a pair or a frame
