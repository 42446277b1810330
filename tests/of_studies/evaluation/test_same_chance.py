"""A profile's run takes the pick's decoy only where chance is as it was."""

import pytest

from studies.evaluation.evaluator import Evaluator
from studies.evaluation.guard import Guard
from studies.evaluation.requests import Request
from tracker import Params
from tracker.simulation.scene import simulate

START = Params().updated({"detection.snr_short": 3.0})
PICK = {"principal.r_max": 6.5, "principal.omega_max": 290.0, "extended.r_max": 9.5}


@pytest.fixture(scope="module")
def crowded():
    return (simulate(seed=3, size=512, lowest_snr=3.0).sequence(),)


@pytest.fixture
def profile_run(crowded, monkeypatch):
    """The outcome of a move, and whether a decoy was run with the moved values."""
    on_decoy, usual = [], Guard.decoy_miss_rates
    monkeypatch.setattr(Guard, "decoy_miss_rates", lambda *given: on_decoy.append(given[1]) or usual(*given))

    def run(move, check="one decoy"):
        job = Request(PICK | move, check, against=PICK).job(Evaluator("miss-rate", False, Guard(0, 0.02)), START)
        return job.run(crowded), job.params in on_decoy

    return run


def test_a_gate_that_hardly_touches_chance_takes_the_false_count_of_the_pick(profile_run):
    (pick, _), (moved, had_decoy) = profile_run({}), profile_run({"principal.omega_max": 280.0})
    assert not had_decoy and moved["false_tracks"] == pick["false_tracks"] > 0
    assert moved["false_share"] == pick["false_tracks"] / moved["trusted"]


@pytest.mark.parametrize(
    ("move", "check"),
    [
        ({"principal.r_max": 3.0}, "one decoy"),
        ({"principal.r_max": 12.0}, "one decoy"),
        ({"extended.r_max": 9.4}, "one decoy"),
        ({"principal.omega_max": 280.0}, "full"),
    ],
)
def test_other_runs_have_a_decoy_of_their_own(profile_run, move, check):
    assert profile_run(move, check)[1]
