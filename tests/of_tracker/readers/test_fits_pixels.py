import pytest
from astropy.io import fits

import tracker

from tiny_frames import SKY, plain_cards, write_frame


def pixels_of(folder, image, cards, *extensions):
    write_frame(folder / "f.fits", image, plain_cards(0) | cards, *extensions)
    sequence = tracker.load(folder)
    return sequence.files[0].read(), sequence.warnings


@pytest.mark.parametrize(
    ("kind", "cards", "level"),
    [
        ("u1", {}, 255),
        ("i2", {}, 32767),
        ("u2", {"SATURATE": 1e6}, 65535),
        ("u2", {"SATURATE": "4095"}, 4095),
        ("f4", {"SATLEVEL": 5e4}, 5e4),
        ("f4", {"SATURATE": 1}, None),
        ("f4", {"DATAMAX": 110.0}, None),
    ],
)
def test_the_saturation_level(tmp_path, kind, cards, level):
    assert pixels_of(tmp_path, (SKY[0] / 10).astype(kind), cards)[0].saturation == level


def test_the_saturation_level_of_a_compressed_image(tmp_path):
    assert pixels_of(tmp_path, None, {}, fits.CompImageHDU(SKY[0].astype("u2")))[0].saturation == 65535
