"""The `gp` sampler: it models the leading count and the guard, and tries where a feasible gain is most likely."""

import math

import numpy as np
from scipy.special import ndtr

from reports.stored_study import GUARDED_SHARES
from search_spaces.domain import Domain
from search_spaces.space import Point
from studies.search.gaussian_process import GaussianProcess
from studies.search.proposals import Proposal, Sampled
from studies.search.stage_order import follows_the_pursuit
from studies.search.trials import Goal, Trial
from tracker.data.arrays import Floats

# All are chosen by judgement; `python -m benchmarks tuning` compares the result with the other samplers.
MODELLED_BATCH_SIZE = 4  # unless the user sets one: the model learns only between batches
_FEWEST_TRIALS = 8  # before them, there is nothing to model
_FIRST_MOVED_SHARE, _FEWEST_MOVED = 0.3, 2  # of the parameters, in each of those first trials
_MOST_TRIALS = 200  # the best ones; a fit takes time as the cube of their number
_CANDIDATES = 2000
_PARENTS = 5  # candidates are drawn around so many of the best trials
_STEP, _MOVED_SHARE = 0.2, 0.4  # by this part of a range, in this share of the parameters
_EXTENSION_TURN = 4  # every so many batches, only the extension of the best trial varies
_SMALL_SHARE = 0.002  # added to a share before its logarithm is taken


class Modelled(Sampled):
    """The first trials each give a few parameters random values, and keep the starting values of the others."""

    def __init__(self, domain: Domain, goal: Goal, seed: int, batch_size: int) -> None:
        super().__init__(domain, goal, "random", seed, batch_size)

    def whole_batch(self, known: list[Trial]) -> list[Proposal]:
        finished = [trial for trial in known if not trial.failed]
        if len(finished) < _FEWEST_TRIALS:
            return self._near_the_start(known)
        ranked = sorted(finished, key=self.goal.values, reverse=True)[:_MOST_TRIALS]
        counts = np.array([self.goal.values(trial)[0] for trial in ranked])
        model = GaussianProcess.fitted_to(self._places(ranked), counts)
        parents = [trial for trial in ranked if self.goal.may_be_feasible(trial)] or sorted(
            finished, key=lambda trial: max(self.goal.constraints(trial).values())
        )
        places = self._around(parents[:_PARENTS], len(known))
        chance = self._chance_to_pass(finished, places)
        to_beat = self.goal.values(parents[0])[0] if self.goal.may_be_feasible(parents[0]) else counts.min()
        tried, proposals = [trial.point for trial in known], list[Proposal]()
        while len(proposals) < self.batch_size:
            mean, deviation = model.predict(places)
            z = (mean - to_beat) / deviation
            expected_gain = deviation * (z * ndtr(z) + np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi))
            for number in np.argsort(-expected_gain * chance, kind="stable"):
                if (point := self._point(places[number], parents[0])) not in tried and self.domain.allows(point):
                    break
            else:  # a small space has no new point left
                return proposals + super().whole_batch(known)[len(proposals) :]
            tried.append(point)
            proposals.append((point, {}))
            model = model.believing(places[number])
        return proposals

    def _near_the_start(self, known: list[Trial]) -> list[Proposal]:
        """Later trials descend from these, and would keep a random value of each parameter that matters little."""
        random, start = np.random.default_rng([self.seed, len(known)]), self.domain.start_point
        n_moved = max(round(_FIRST_MOVED_SHARE * len(start)), _FEWEST_MOVED)
        outside = [name for name, axis in self.domain.space.axes.items() if start[name] not in axis]
        proposals = []
        for drawn, state in super().whole_batch(known):
            moved = random.permutation(list(start)).tolist()[:n_moved] + outside
            point = start | {name: drawn[name] for name in moved}
            proposals.append((point if self.domain.allows(point) else drawn, state))
        return proposals

    def _chance_to_pass(self, finished: list[Trial], places: Floats) -> Floats:
        chance, limit = np.ones(len(places)), self.goal.max_false_share
        for share in GUARDED_SHARES:
            checked = [trial for trial in finished if share in trial.outcome][-_MOST_TRIALS:]
            if limit is not None and checked:
                values = np.log([trial.outcome[share] + _SMALL_SHARE for trial in checked])
                mean, deviation = GaussianProcess.fitted_to(self._places(checked), values).predict(places)
                chance *= ndtr((math.log(limit + _SMALL_SHARE) - mean) / deviation)
        return chance

    def _around(self, parents: list[Trial], first: int) -> Floats:
        random = np.random.default_rng([self.seed, first])
        is_late = np.array([follows_the_pursuit(name) for name in self.domain.space.axes])
        if is_late.any() and not is_late.all() and first // self.batch_size % _EXTENSION_TURN == 0:
            # Such trials share their principal tracks. So they cost little, and no noise hides their small gains.
            return np.where(is_late, random.random((_CANDIDATES, len(is_late))), self._places(parents[:1]))
        places = random.choice(self._places(parents), _CANDIDATES)
        is_moved = random.random(places.shape) < _MOVED_SHARE
        places += is_moved * random.normal(0, _STEP, places.shape)
        return np.clip(1 - np.abs(1 - np.abs(places)), 0, 1)  # mirrored at the ends, where they would pile up

    def _places(self, trials: list[Trial]) -> Floats:
        axes = self.domain.space.axes
        return np.clip([[axis.place_of(trial.point[name]) for name, axis in axes.items()] for trial in trials], 0, 1)

    def _point(self, place: Floats, best: Trial) -> Point:
        """A value that has not moved from the best trial's keeps its last digit, so that stages are reused."""
        point = {}
        for (name, axis), at in zip(self.domain.space.axes.items(), place.tolist(), strict=True):
            value = best.point[name]
            point[name] = value if value in axis and at == axis.place_of(value) else axis.at(at)
        return point
