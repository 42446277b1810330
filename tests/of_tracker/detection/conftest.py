import itertools

import numpy as np
import pytest
from astropy.io import fits

import tracker


@pytest.fixture
def load_frames(tmp_path):
    """Makes a sequence of some arrays, 10 s apart. Integers keep their type."""
    numbers = itertools.count()

    def load(*images):
        folder = tmp_path / f"frames{next(numbers)}"
        folder.mkdir()
        for n, image in enumerate(images):
            header = fits.Header({"MJD-OBS": 57393 + n / 8640, "EXPTIME": 1})
            fits.writeto(folder / f"f{n:02}.fits", image.astype("f4") if image.dtype == np.float64 else image, header)
        return tracker.load(folder)

    return load
