import numpy as np
import pandas as pd
import pytest

import tracker
from tracker.simulation.scene import simulate
from tracker.simulation.settings import SceneSettings
from tracker.simulation.timelines import PRESETS


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_has_the_distance_and_the_cadence_of_its_archive_sequence(shared_data, name):
    labels = pd.read_csv(shared_data / "osiris/jets_movies.csv").query(f"sequence == '{name.upper()}'")
    start, settings = pd.to_datetime(labels["start"]), SceneSettings.preset(name)
    principal, frames = labels["activity"].str.contains("JETS_MOVIE").to_numpy(), settings.timeline.frames()
    assert settings.distance_km == pytest.approx(labels["distance_km"].median(), rel=0.02)
    assert settings.phase_angle == pytest.approx(labels["phase_deg"][principal].median(), abs=0.06)
    assert settings.brightening == 1
    assert frames.principal.tolist() == principal.tolist()
    np.testing.assert_allclose(frames.time[principal], (start - start.iloc[0]).dt.total_seconds()[principal], atol=8)


def test_closer_particles_move_faster_and_fill_both_bursts():
    far, close = (simulate(SceneSettings.preset(name, size=512)) for name in ("stp090", "stp097"))
    speeds = [np.nanmedian(np.hypot(*scene.particles.velocity[20].T)) for scene in (far, close)]
    assert speeds[1] / speeds[0] == pytest.approx(86 / 35, rel=0.25)
    usual, counts = (
        scene.detections.query("truth >= 0 and subsequence == 'principal'").groupby("frame").size()
        for scene in (far, close)
    )
    assert counts.min() > 0.3 * usual.mean()


def test_another_phase_angle_changes_the_brightness_of_the_same_particles(command):
    truths = []
    for out, angle in (("usual", []), ("lit", ["--phase-angle", 45.1])):
        command("tracker", "simulate", "--images", "--size", 128, "--preset", "stp095", "--out", out, *angle)
        truths.append(pd.read_csv(f"{out}/truth_points.csv").query("truth >= 0"))
    assert [tracker.load(out).frames.phase_angle_deg[0] for out in ("usual", "lit")] == [70.1, 45.1]
    assert truths[0][["x", "y"]].equals(truths[1][["x", "y"]])
    np.testing.assert_allclose(truths[1]["snr"] / truths[0]["snr"], 10**0.4, rtol=1e-6)


def test_the_command_takes_a_distance_and_a_file_of_times(command, tmp_path):
    pd.DataFrame({"time": [0, 5, 10, 15, 20, 500, 505, 510, 515]}).to_csv("times.csv", index=False)
    for _ in range(2):  # the same simulation may be written again
        command("tracker", "simulate", "--size", 128, "--distance", 40, "--cadence", "times.csv", "--out", "own")
    assert tracker.load("own/detections.csv").frames.time.tolist() == [0, 5, 10, 15, 20, 500, 505, 510, 515]
    assert "another simulation" in command("tracker", "simulate", "--preset", "STP095", "--out", "own", status=2)
    assert "no such preset" in command("tracker", "simulate", "--preset", "stp1", status=2)
    assert "no such file" in command("tracker", "simulate", "--cadence", "burst", status=2)
    assert "gives no cadence" in command("tracker", "simulate", "--cadence", "own/truth_jitter.csv", status=2)
