import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import psutil
import pytest

import tracker
from reports.importances import importance_figure
from reports.storage import Storage
from reports.study_report import write_study_report
from search_spaces import Grid, SearchSpace
from studies import extended, principal
from studies.design import Settings
from studies.runner import run_study
from studies.storage.trial_store import exclusive_store
from tracker.simulation.scene import simulate

HOSTILE = "<img src=x onerror=alert(1)>$\\frac$"


@pytest.fixture(scope="module")
def study_folder(scene, tmp_path_factory):
    folder, sequence = tmp_path_factory.mktemp("study"), scene.sequence()
    sequence.name = HOSTILE
    held_out = [simulate(seed=12, size=256).sequence()]
    run_study(principal.DESIGN, [sequence], Settings(folder, 13, report=False))
    space = SearchSpace({"extended.r_max": Grid((5.0, 9.5, 12.0)), "extended.dv_max": Grid((200.0, 500.0))})
    run_study(extended.DESIGN, [sequence], Settings(folder, report=False), held_out, space)
    return folder


def top_labels(figure):
    return [
        axes.get_yticklabels()[int(np.argmax([bar.get_width() for bar in axes.patches]))].get_text()
        for axes in figure.axes
    ]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "shape", [lambda v: v, lambda v: -v, lambda v: -abs(v - 0.6), lambda v: np.minimum(v, 0.5), lambda v: v > 0.9]
)
def test_the_one_parameter_that_matters_ranks_first_for_each_objective(seed, shape):
    points = pd.DataFrame(np.random.default_rng(seed).random((80, 12)), columns=[f"p{n}" for n in range(12)])
    objectives = pd.DataFrame({"low_miss": 1000 * shape(points["p3"]), "complete": 1000 * shape(points["p8"])}).round()
    assert top_labels(importance_figure(points, objectives)) == ["p3", "p8"]


def test_a_constant_objective_is_undetermined():
    points = pd.DataFrame({"a": np.arange(20.0), "b": 1.0})
    varying, constant = importance_figure(points, pd.DataFrame({"low_miss": points["a"], "complete": 7})).axes
    assert [bar.get_width() for bar in varying.patches] == [1, 0]
    assert constant.texts[0].get_text().startswith("undetermined")


def test_the_report_opens_with_the_result_and_needs_no_other_file(study_folder, browser, tmp_path):
    alone = shutil.copy(write_study_report(Storage.of(study_folder)), tmp_path)
    page = browser.new_page()
    page.goto(f"file://{alone}")
    counts = tracker.files.settings.read_toml(study_folder / "best.toml")["tuned"]
    assert f"Tracks with Γ < 30 %: {counts['low_miss']}" in page.inner_text(".result")
    assert "the noise" in page.inner_text(".result")
    assert HOSTILE in page.inner_text("body")
    names = {path.stem for path in (study_folder / "figures").glob("*.png")}
    assert names >= {
        f"principal_{kind}" for kind in ("importances", "history", "pareto", "slices_low_miss", "miss_rates")
    } | {"extended_grid"}
    assert (
        page.evaluate("[...document.images].filter((image) => image.naturalWidth > 0).length")
        == len(names)
        == page.locator("img").count()
    )


def test_the_dashboard_shows_the_trials_while_a_study_holds_the_folder(study_folder, browser):
    command = [sys.executable, "-m", "reports", "dashboard", study_folder, "--port", "0"]
    with (
        exclusive_store(Storage.of(study_folder), "principal"),
        subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as server,
    ):
        try:
            url = re.search(r"http://\S+", server.stdout.readline())[0]
            assert {c.laddr.ip for c in psutil.Process(server.pid).net_connections() if c.status == "LISTEN"} == {
                "127.0.0.1"
            }
            page = browser.new_page(viewport={"width": 2600, "height": 1200})
            page.route(lambda address: not address.startswith(url), lambda route: route.abort())
            page.goto(f"{url}dashboard/studies/1")
            page.get_by_text("Tracks with Γ = 0").first.wait_for()
            page.goto(f"{url}dashboard/studies/1/trials")
            page.get_by_text("Trial 12", exact=True).wait_for()
            page.get_by_text("false_share").first.wait_for()
        finally:
            server.kill()


def test_a_folder_without_results(command, tmp_path):
    assert "neither a study folder nor" in command("reports", tmp_path, status=2)
    (tmp_path / "study.db").write_bytes(b"not a database" * 100)
    assert "study.db: file is not a database" in command("reports", tmp_path, status=2)
