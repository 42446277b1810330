import numpy as np
import pytest
import sep
from scipy import ndimage

from tracker.detection.filtering import MatchedFilter
from tracker.detection.segmentation import FIELDS, segment
from tracker.detection.stamps import stamps

NOISE = np.random.default_rng(0).standard_normal((200, 700), np.float32)


@pytest.mark.parametrize("snr", [0.3, 1.5, 3.0, 50.0])
def test_the_sources_are_those_that_sep_finds_alone(snr):
    filtered = MatchedFilter().apply(NOISE)
    threshold = snr * MatchedFilter().noise
    expected = sep.extract(filtered, threshold, minarea=1, filter_kernel=None, deblend_nthresh=16, clean=False)
    found, expected = (
        np.sort(each, order=["cpeak", "x"]) for each in (segment(filtered, threshold, 1, 0.005)[0], expected)
    )
    assert len(found) == len(expected)
    for name in FIELDS.names:
        np.testing.assert_allclose(found[name], expected[name], atol=1e-4, err_msg=name)


@pytest.mark.parametrize(("fwhm", "step"), [(None, 1), (0.3, 2), (4.0, 2), (120.0, 4)])
def test_filtering_in_strips_leaves_no_seams(fwhm, step):
    matched, expected = MatchedFilter(fwhm), NOISE[:199]
    for axis in (0, 1):
        expected = ndimage.correlate1d(expected, matched.weights, axis, mode="constant")
    np.testing.assert_allclose(matched.apply(NOISE[:199], step), expected[::step, ::step], atol=1e-5)


@pytest.mark.parametrize("reach", [0, 2, 9])
def test_stamps_are_filled_beyond_the_edges(reach):
    image, xy = NOISE[:12, :30], np.array([[15.2, 5.8], [0, 0], [29, 6], [-3, 14]])
    padded = np.pad(image, 20, constant_values=7)
    expected = [padded[y - reach : y + reach + 1, x - reach : x + reach + 1] for x, y in xy.round().astype(int) + 20]
    np.testing.assert_array_equal(stamps(image, xy, reach, 7), expected)
