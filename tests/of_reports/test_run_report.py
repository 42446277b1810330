import shutil

import pandas as pd
import pytest

import tracker
from reports.backdrop import Backdrop
from reports.image_figures import tracks_figure
from reports.run_report import write_run_report
from tracker.simulation.scene import simulate

HOSTILE = "</script><img src=x onerror=alert(1)>"
NOTE = '=HYPERLINK("x"), <b>é</b> #1'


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
        return page

    yield open_file
    context.close()
    assert problems == []


def figure_names(folder):
    names = {path.stem for path in (folder / "run_figures").glob("*.png")}
    assert all((folder / "run_figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF") for name in names)
    return names


def test_reviewing_2000_tracks(open_page, command, tmp_path):
    scene, folder = simulate(seed=3), tmp_path / "run"
    sequence = tracker.load(scene.detections.assign(frame=HOSTILE + scene.detections["frame"].astype(str)), scene.mask)
    sequence.name = HOSTILE
    tracks = tracker.run(None, sequence)
    tracks.save(folder)
    assert len(tracks) >= 2000
    assert HOSTILE in open_page(write_run_report(folder)).inner_text("body")
    assert figure_names(folder) == {"tracks", "quality", "directions", "selection", "group"}

    page = open_page(folder / "viewer.html")
    assert page.inner_text("#input") == HOSTILE
    page.select_option("#kind", "other")
    assert page.inner_text("#shown") == f"{tracks.counts.particles - tracks.counts.trusted} of {len(tracks)} tracks"
    page.click("#heads >> text=px/s")
    page.click("#heads >> text=px/s")
    page.locator("#rows .row").first.click()
    others = tracks.table[~tracks.table["trusted"]]
    fastest = (others["vx"] ** 2 + others["vy"] ** 2).idxmax()
    assert page.inner_text("#title") == f"Track {fastest}: particle"
    page.keyboard.press("g")
    page.type("#note", NOTE)
    page.keyboard.press("Enter")

    page.select_option("#kind", "trusted")
    before = page.screenshot(clip=page.locator("#map").bounding_box())
    page.mouse.move(700, 500)
    page.mouse.wheel(0, 900)
    page.mouse.down()
    page.mouse.move(760, 440, steps=3)
    page.mouse.up()
    assert page.screenshot(clip=page.locator("#map").bounding_box()) != before
    page.click("#fit")
    page.mouse.click(720, 300)
    clicked = int(page.inner_text("#title").split()[1].rstrip(":"))
    assert tracks.table["trusted"][clicked]
    page.keyboard.press("a")

    page.reload()
    assert page.inner_text("#status") == "1 genuine, 1 ambiguous"
    with page.expect_download() as download:
        page.click("#export")
    download.value.save_as(folder / "flags.csv")
    assert pd.read_csv(folder / "flags.csv").set_index("track_id")["note"][fastest] == f"'{NOTE}"

    assert "1 genuine, 1 ambiguous" in command("tracker", "analyze", folder, "--pixels", "--look-back", 0)
    particles = pd.read_csv(folder / "analysis/particles.csv").set_index("track_id")
    assert particles.loc[[fastest, clicked], "accepted"].tolist() == [True, False]
    assert particles["note"][fastest] == f"'{NOTE}"
    assert "1 genuine, 1 ambiguous" in open_page(write_run_report(folder)).inner_text(".result")
    page.evaluate("localStorage.clear()")
    page = open_page(folder / "viewer.html")
    page.fill("#find", str(fastest))
    assert page.input_value("#note") == NOTE


def test_the_report_of_images(open_page, image_run, tmp_path):
    folder = shutil.copytree(image_run, tmp_path / "run")
    text = open_page(write_run_report(folder)).inner_text(".result")
    assert "Median radius" in text
    assert "as far away as the nucleus" in text
    assert figure_names(folder) == {"tracks", "cleaning", "pointing", "quality", "directions", "selection", "group"}
    tracks = tracker.Tracks.load(folder)
    page = open_page(folder / "viewer.html")
    page.keyboard.press("ArrowDown")
    assert page.locator("#cutouts .detected").count() == tracks.table["n_detections"][0]
    axes = tracks_figure(Backdrop.of(tracks, None), tracks.table["track_id"]).axes[0]
    assert (axes.xaxis_inverted(), axes.yaxis_inverted()) == (True, True)


def test_the_report_says_when_the_images_are_gone(image_run, tmp_path):
    folder = shutil.copytree(image_run, tmp_path / "run")
    record = (folder / "run.json").read_text(encoding="utf-8")
    (folder / "run.json").write_text(record.replace('"source": "', '"source": "gone'), encoding="utf-8")
    assert "cleaning stages are left out" in write_run_report(folder).read_text(encoding="utf-8")
    assert "cleaning" not in figure_names(folder)
