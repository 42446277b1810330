import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image, ImageSequence

from small_scenes import PAIRED_TIMES


def check(frames):
    assert len(frames) == len(PAIRED_TIMES)
    for frame, time in zip(frames, PAIRED_TIMES, strict=True):
        image, zoom = frame[10:200].astype(int), frame.shape[1] / 201
        place = np.array([60.5 - 45, 20.5 + 0.7 * time]) * zoom - [10, 0]
        rows, columns = np.nonzero(np.ptp(image, axis=2) > 60)  # the dot and its tail, amid the particle's own light
        assert (rows.mean(), columns.max()) == pytest.approx(place, abs=6)
        assert np.mean(np.nonzero(image.min(axis=2) > 200), axis=1) == pytest.approx(place, abs=5)


def test_a_gif(wide_run, command, tmp_path):
    assert "Film: film.gif" in command("reports", wide_run, "--film", "film.gif", "--fps", 10)
    with Image.open(tmp_path / "film.gif") as film:
        assert film.info["duration"] == 100
        check([np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(film)])


def test_an_mp4(wide_run, command, tmp_path):
    command("reports", wide_run, "--film", "film.mp4")
    facts, *frames = imageio_ffmpeg.read_frames(str(tmp_path / "film.mp4"))
    assert (facts["codec"], facts["fps"]) == ("h264", 5)
    check([np.frombuffer(frame, np.uint8).reshape(*facts["size"][::-1], 3) for frame in frames])


def test_what_cannot_become_a_film_is_refused(wide_run, command, monkeypatch, tmp_path):
    assert "ends in .gif or .mp4" in command("reports", wide_run, "--film", "film.avi", status=2)
    assert "one finished run folder" in command("reports", tmp_path, "--film", "film.gif", status=2)
    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(tmp_path / "nothing"))
    assert "needs the program ffmpeg" in command("reports", wide_run, "--film", "film.mp4", status=2)
    assert not list(tmp_path.iterdir())
