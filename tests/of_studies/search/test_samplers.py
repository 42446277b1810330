"""The samplers on functions that cost nothing."""

import numpy as np
import pytest

from search_spaces import Grid, Range, SearchSpace, load_space
from search_spaces.domain import Domain
from studies.search.gaussian_process import GaussianProcess
from studies.search.modelled import Modelled
from studies.search.proposals import Sampled
from studies.search.trials import Goal, Trial
from tracker import Params

GOAL = Goal(("low_miss",), 0.02)


def search(proposer, outcome, n_trials):
    trials = []
    while len(trials) < n_trials:
        trials += [Trial(len(trials) + n, point, outcome(point)) for n, (point, _) in enumerate(proposer.batch(trials))]
    return trials


def test_the_model_finds_the_axis_that_matters_and_knows_its_errors():
    random = np.random.default_rng(0)
    places, others = random.random((40, 4)), random.random((200, 4))
    model = GaussianProcess.fitted_to(places, 100 * np.sin(5 * places[:, 2]) + random.normal(0, 5, 40))
    mean, deviation = model.predict(others)
    errors = mean - 100 * np.sin(5 * others[:, 2])
    assert model.logs[:4].argmin() == 2
    assert errors.std() < 5 and np.mean(np.abs(errors) < 2 * deviation) > 0.9
    assert model.believing(others[0]).predict(others[:1])[1] < deviation[0]


def test_it_comes_closer_to_a_guarded_optimum_than_random_trials():
    domain = Domain(load_space("principal"), Params())

    def outcome(point):
        count = 10 * point["principal.r_max"] - (point["principal.r_shift"] - 15) ** 2
        return {"low_miss": count, "false_share": 0.002 * point["principal.r_max"]}  # so the best is 100

    modelled, drawn = (
        GOAL.pick(search(proposer, outcome, 40)).outcome["low_miss"]
        for proposer in (Modelled(domain, GOAL, 0, 8), Sampled(domain, GOAL, "random", 0, 8))
    )
    assert drawn < modelled and modelled > 96


def test_every_fourth_batch_varies_only_the_extension_of_the_best_trial():
    def outcome(point):
        return {"low_miss": 10 * point["principal.r_max"] - point["extended.dv_max"] / 100, "false_share": 0.0}

    trials = search(Modelled(Domain(load_space("joint"), Params()), GOAL, 0, 8), outcome, 40)
    best = GOAL.pick(trials[:32]).point
    moved = {name for trial in trials[32:] for name, value in trial.point.items() if value != best[name]}
    assert moved == {"extended.r_max", "extended.omega_max", "extended.dv_max"}
    assert GOAL.pick(trials).point["extended.dv_max"] < 250


def test_the_first_trials_move_a_few_parameters_each_and_soon_all_of_them():
    domain = Domain(load_space("joint"), Params())
    trials = search(Modelled(domain, GOAL, 0, 4), lambda _: {"low_miss": 1, "false_share": 0.0}, 8)
    moved = [{name for name, value in domain.start_point.items() if trial.point[name] != value} for trial in trials]
    assert list(map(len, moved)) == [0, *[5] * 7] and len(set().union(*moved)) > 12


def test_only_the_start_itself_lies_outside_the_space():
    space = load_space("joint")
    space = space.with_axes(space.axes | {"principal.r_max": Range(3, 5)})
    trials = search(Modelled(Domain(space, Params()), GOAL, 0, 4), lambda _: {"low_miss": 1, "false_share": 0.0}, 12)
    assert [space.holds(trial.point) for trial in trials] == [False, *[True] * 11]


def test_it_takes_choices_and_outlasts_a_small_space():
    space = SearchSpace({"pointing.mode": Grid(("off", "dust")), "tracking.n_det": Range(6, 8, whole=True)})
    trials = search(Modelled(Domain(space, Params()), GOAL, 0, 8), lambda _: {"low_miss": 1, "false_share": 0.5}, 24)
    assert len({tuple(trial.point.values()) for trial in trials[1:]}) == 6


@pytest.mark.parametrize("batch_size", [3, 8])
def test_an_infeasible_start_is_tightened_until_a_trial_passes(batch_size):
    def outcome(point):  # feasible in a corner that random trials all but never reach
        is_strict = point["principal.r_max"] < 3.6 and point["detection.snr_short"] > 4.25
        return {"low_miss": 100, "false_share": 0.0 if is_strict else 0.5}

    trials = search(Sampled(Domain(load_space("joint"), Params()), GOAL, "tpe", 0, batch_size), outcome, 16)
    assert GOAL.pick(trials).number == batch_size + 6
