"""Files that change between two runs, or between `load` and the reading of their pixels."""

import os
import shutil
from datetime import datetime

import numpy as np
import pytest

import tracker
from tracker.readers.images import stored_image
from tracker.simulation import products

DETECTION = tracker.Params().detection


def write_product(folder, seed=0, nucleus_rows=8):
    """A radiance and a geometry product."""
    radiance = np.random.default_rng(seed).standard_normal((96, 96)).astype(np.float32)
    silhouette = np.mgrid[:96, :96][0] < nucleus_rows
    shot = products.Shot(radiance, 1.0, silhouette, datetime(2016, 1, 6, 7), 1.0, True, 10, 20, 30, np.zeros(2))
    folder.mkdir(exist_ok=True)
    products.write_osiris(folder, shot)
    return sorted(folder.glob("*.IMG"))


@pytest.mark.parametrize("settled", [True, False])
@pytest.mark.parametrize("replaced", [0, 1], ids=["radiance", "geometry"])
def test_a_replaced_file_is_refused_and_leaves_the_cache_clean(tmp_path, monkeypatch, replaced, settled):
    monkeypatch.setattr(stored_image, "_SETTLED_NS", -1 if settled else 10**15)
    monkeypatch.setenv("COMATRACK_CACHE", str(tmp_path / "other cache"))
    path, other = write_product(tmp_path / "in")[replaced], write_product(tmp_path / "other", 1, 30)[replaced]
    original, stat, expected = path.read_bytes(), path.stat(), tracker.load(path.parent).detect(DETECTION)

    monkeypatch.setenv("COMATRACK_CACHE", str(tmp_path / "cache"))
    sequence = tracker.load(path.parent)
    shutil.copyfile(other, path)
    os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    for use in (sequence.detect, sequence.stack, lambda params: sequence.clean(0, params)):
        with pytest.raises(tracker.InputError, match=f"{path.name}: .* has changed since it was opened"):
            use(DETECTION)
    path.write_bytes(original)
    assert sequence.detect(DETECTION).x.tolist() == expected.x.tolist() != []


def test_a_mask_is_taken_as_it_was_at_load(tmp_path):
    write_product(tmp_path)
    np.save(tmp_path / "mask.npy", np.mgrid[:96, :96][1] < 40)
    sequence = tracker.load(tmp_path, tmp_path / "mask.npy")
    np.save(tmp_path / "mask.npy", np.mgrid[:96, :96][1] < 10)
    assert sequence.clean(0, DETECTION).blocked.sum() == 40 * 96
    assert tracker.load(tmp_path, tmp_path / "mask.npy").clean(0, DETECTION).blocked.sum() == 10 * 96
