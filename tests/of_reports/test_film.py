import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image, ImageSequence

import tracker
from tracker.outputs.run_writer import RunWriter

from small_scenes import PAIRED_TIMES
from tiny_frames import write_frames


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """One particle that crosses wide frames of another camera, from left to right."""
    folder = tmp_path_factory.mktemp("film")
    y, x = np.mgrid[:61, :201]
    pixels = np.random.default_rng(0).normal(1000, 10, (len(PAIRED_TIMES), *x.shape)).astype(np.float32)
    pixels += 400 * np.exp(-((x - 20 - 0.7 * PAIRED_TIMES[:, None, None]) ** 2 + (y - 45) ** 2) / 2)
    write_frames(folder / "frames", pixels=pixels, starts=PAIRED_TIMES)
    params = tracker.Params().updated({"pointing.mode": "off"})
    assert RunWriter(tracker.run, params).write(tracker.load(folder / "frames"), folder / "run").counts.trusted == 1
    return folder / "run"


def check(frames):
    assert len(frames) == len(PAIRED_TIMES)
    for frame, time in zip(frames, PAIRED_TIMES, strict=True):
        image, zoom = frame[10:200].astype(int), frame.shape[1] / 201
        place = np.array([60.5 - 45, 20.5 + 0.7 * time]) * zoom - [10, 0]
        rows, columns = np.nonzero(np.ptp(image, axis=2) > 60)  # the dot and its tail, amid the particle's own light
        assert (rows.mean(), columns.max()) == pytest.approx(place, abs=6)
        assert np.mean(np.nonzero(image.min(axis=2) > 200), axis=1) == pytest.approx(place, abs=5)


def test_a_gif(run, command, tmp_path):
    assert "Film: film.gif" in command("reports", run, "--film", "film.gif", "--fps", 10)
    with Image.open(tmp_path / "film.gif") as film:
        assert film.info["duration"] == 100
        check([np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(film)])


def test_an_mp4(run, command, tmp_path):
    command("reports", run, "--film", "film.mp4")
    facts, *frames = imageio_ffmpeg.read_frames(str(tmp_path / "film.mp4"))
    assert (facts["codec"], facts["fps"]) == ("h264", 5)
    check([np.frombuffer(frame, np.uint8).reshape(*facts["size"][::-1], 3) for frame in frames])


def test_what_cannot_become_a_film_is_refused(run, command, monkeypatch, tmp_path):
    assert "ends in .gif or .mp4" in command("reports", run, "--film", "film.avi", status=2)
    assert "one finished run folder" in command("reports", tmp_path, "--film", "film.gif", status=2)
    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(tmp_path / "nothing"))
    assert "needs the program ffmpeg" in command("reports", run, "--film", "film.mp4", status=2)
    assert not list(tmp_path.iterdir())
