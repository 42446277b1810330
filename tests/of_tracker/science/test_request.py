import json
import shutil
from pathlib import Path

import pandas as pd

import tracker
from tracker.science.request import Request


def test_a_direction_that_the_release_stored_selects_the_same_tracks(command, tmp_path):
    run = shutil.copytree(Path(__file__).parents[2] / "stored/v1/osiris_run", tmp_path / "run")
    tracks, before = tracker.Tracks.load(run), pd.read_csv(run / "analysis/particles.csv")
    assert json.loads((run / "analysis/analysis.json").read_bytes())["request"]["selection"]["direction"] == 270
    again = Request.stored_in(run, tracks).carry_out(tracks, None, None).particles
    assert again["selected"].tolist() == before["selected"].tolist()
    assert before["selected"].any()
    command("tracker", "analyze", run, "--direction", 90, "--no-photometry")
    assert Request.stored_in(run, tracks).selection.direction == 90
