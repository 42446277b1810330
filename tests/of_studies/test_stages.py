"""`python -m studies`. Reports are left out where they are not the subject, since drawing takes most of the time."""

import tomllib
from unittest.mock import Mock

import optuna
import pytest

import tracker
from studies import delivery
from studies.stages import run_stages, stage_spaces
from tracker import Params

from small_scenes import movers
from study_helpers import QUICK, quick_settings

SPACE = "[principal]\nr_max = {low = 2, high = 9}\n[extended]\nr_max = [5, 9.5]\n[detection]\nsnr_short = [3.6, 4]\n"


@pytest.fixture
def without_run_reports(monkeypatch):
    monkeypatch.setattr(delivery, "write_run_report", lambda folder, _: folder)


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_stages_that_the_input_cannot_vary_are_skipped(command, tmp_path):
    movers().to_csv(tmp_path / "t.csv")
    printed = command("studies", "t.csv", "--trials", 3, "--jobs", 1, *QUICK, "--out", "a b%?#")
    assert printed.count("Skipped") == 2
    assert "3 trusted after refinement" in printed
    assert 'href="run/report.html"' in (tmp_path / "a b%?#/report.html").read_text(encoding="utf-8")


def test_later_stages_follow_more_trials_and_no_trial_is_lost(scene, tmp_path, without_run_reports, monkeypatch):
    (tmp_path / "space.toml").write_text(SPACE, encoding="utf-8")
    out, sequences = tmp_path / "study", [scene.sequence()]

    def run(trials):
        settings = quick_settings(out, trials, overrides={"principal.r_max": 2.0})
        run_stages(sequences, settings, [], stage_spaces(tmp_path / "space.toml"))
        return tomllib.loads((out / "best.toml").read_text(encoding="utf-8"))

    before = run(1)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("studies.storage.trial_store.TrialStore.set_aside", Mock(side_effect=KeyboardInterrupt))
        run(4)
    assert tomllib.loads((out / "best.toml").read_text(encoding="utf-8")) == before
    after = run(4)
    assert after["tuned"]["lineage"] == before["tuned"]["lineage"] == ["principal", "extended", "thresholds"]
    assert after["principal"]["r_max"] > before["principal"]["r_max"]
    assert run(4) == after
    names = optuna.get_all_study_names(f"sqlite:///{out}/study.db")
    assert [name for name in names if name.endswith(")")] == ["extended (earlier 1)", "thresholds (earlier 1)"]
    assert Params.load(out / "run/params.toml") == Params.load(out / "best.toml").updated({"refine.enabled": True})


def test_a_run_folder_with_the_users_work_is_never_replaced(tmp_path, without_run_reports):
    sequences, (first, second, third) = (
        [tracker.load(movers())],
        (Params().updated({"tracking.r_off": r}) for r in (2, 3, 4)),
    )
    tracker.run(None, movers()[3:]).save(tmp_path / "run")
    own = files_in(tmp_path / "run")
    for params in (first, second):  # the study's own run makes way for its next
        delivery.write_runs(params, sequences, tmp_path, 1, ["A doubt."])
    assert tracker.Tracks.load(tmp_path / "run.2").params == second
    assert "A doubt." in tracker.Tracks.load(tmp_path / "run.2").warnings
    (tmp_path / "run.2/analysis").mkdir()
    (tmp_path / "run.2/analysis/particles.csv").write_text("mine", encoding="utf-8")
    analysed = files_in(tmp_path / "run.2")
    delivery.write_runs(second, sequences, tmp_path, 1, [])
    assert not (tmp_path / "run.3").exists()
    delivery.write_runs(third, sequences, tmp_path, 1, [])
    assert (files_in(tmp_path / "run"), files_in(tmp_path / "run.2")) == (own, analysed)
    assert tracker.Tracks.load(tmp_path / "run.3").params == third
