import numpy as np
import pytest

import tracker
from tracker.outputs.run_writer import RunWriter

from small_scenes import PAIRED_TIMES
from tiny_frames import write_frames


@pytest.fixture(scope="session")
def wide_run(tmp_path_factory):
    """The run of one particle that crosses wide frames of another camera, from left to right."""
    folder = tmp_path_factory.mktemp("wide")
    y, x = np.mgrid[:61, :201]
    pixels = np.random.default_rng(0).normal(1000, 10, (len(PAIRED_TIMES), *x.shape)).astype(np.float32)
    pixels += 400 * np.exp(-((x - 20 - 0.7 * PAIRED_TIMES[:, None, None]) ** 2 + (y - 45) ** 2) / 2)
    write_frames(folder / "frames", pixels=pixels, starts=PAIRED_TIMES)
    params = tracker.Params().updated({"pointing.mode": "off"})
    assert RunWriter(tracker.run, params).write(tracker.load(folder / "frames"), folder / "run").counts.trusted == 1
    return folder / "run"


@pytest.fixture
def open_page(browser):
    """Pages that must log no error and ask the network for nothing."""
    problems, context = [], browser.new_context(viewport={"width": 1500, "height": 900})

    def open_file(path):
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("pageerror", problems.append)
        page.on("dialog", problems.append)
        page.on(
            "request",
            lambda request: request.url.startswith(("file:", "data:", "blob:")) or problems.append(request.url),
        )
        page.goto(path.as_uri())
        if path.name == "viewer.html":
            page.wait_for_selector("#map[data-frame]")
        return page

    yield open_file
    context.close()
    assert problems == []


@pytest.fixture
def without_figures(monkeypatch):
    """Drawing would take most of a test's time."""
    monkeypatch.setattr("reports.run_report.DRAWINGS", {})
