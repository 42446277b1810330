"""Which points a study tries next.

A batch depends only on the seed and on the trials before it. So the number of workers changes
nothing, and a resumed study goes on as an unbroken one would.
"""

import itertools
import warnings
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from search_spaces import Grid, Range
from search_spaces.domain import Domain
from search_spaces.space import Point
from studies.search.tightening import STEPS, tightened
from studies.search.trials import Goal, Trial

SWEEP_VALUES = 10  # per parameter, as in the paper
# The other numbers are chosen by judgement.
_RANDOM_FIRST = 7  # trials before TPE learns: with the start, one batch of the usual size
_POPULATION = 16  # of NSGA-II; its default of 50 would spend most of a study on the first generation
_FIRST_LISTED_BATCH, _LISTED_BATCH = 16, 256  # they double, so that a good trial soon spares others their decoys
_SAMPLER_REDRAWS, _MOST_REDRAWS = 10, 1000

Proposal = tuple[Point, dict[str, Any]]  # a point, and the sampler's state that belongs to it


class Proposer(Protocol):
    """Trial 0, the starting values, is always first in `history` and in the first batch."""

    @property
    def natural_total(self) -> int | None:
        """How many trials there are, if they end."""

    def batch(self, history: list[Trial]) -> list[Proposal]:
        """The rest of the batch that trial number len(history) belongs to."""

    def batch_start(self, number: int) -> int:
        """The first trial of a trial's batch. A trial may depend on those before that one only."""


def distribution(axis: Range | Grid) -> BaseDistribution:
    if isinstance(axis, Grid):
        return CategoricalDistribution(axis.values)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that a step does not divide the range
        if axis.whole:
            return IntDistribution(int(axis.low), int(axis.high), axis.log, int(axis.step or 1))
        return FloatDistribution(axis.low, axis.high, axis.log, axis.step)


class Listed:
    """Given points, each once. Optuna's grid sampler loses points over a resume, and raises at its end."""

    def __init__(self, domain: Domain, points: list[Point]) -> None:
        start = domain.start_point
        others = [point for point in points if point != start]
        self.points = [start, *filter(domain.allows, others)]
        self.n_left_out = len(others) + 1 - len(self.points)
        self.natural_total = len(self.points)
        if self.n_left_out and len(self.points) == 1:
            raise domain.nothing_allowed()

    def batch(self, history: list[Trial]) -> list[Proposal]:
        first = self.batch_start(len(history))
        end = first + min(max(first, _FIRST_LISTED_BATCH), _LISTED_BATCH)
        return [(point, {}) for point in self.points[len(history) : end]]

    def batch_start(self, number: int) -> int:
        if number < _FIRST_LISTED_BATCH:
            return 0
        return max(2 ** (number.bit_length() - 1), number - number % _LISTED_BATCH)


class Sweep:
    """The paper's way: one parameter at a time, which then keeps its best value."""

    def __init__(self, domain: Domain, goal: Goal) -> None:
        self.domain, self.goal = domain, goal
        self.values = {name: axis.spread(SWEEP_VALUES) for name, axis in domain.space.axes.items()}
        self._first = 0  # of the latest batch
        self.natural_total = 1 + sum(map(len, self.values.values()))

    def batch(self, history: list[Trial]) -> list[Proposal]:
        if not history:
            return [(self.domain.start_point, {})]
        first = 1
        for name, values in self.values.items():
            best = self.goal.pick(history[:first]) or history[0]
            points = list(filter(self.domain.allows, (best.point | {name: value} for value in values)))
            if len(history) < first + len(points):
                self._first = first
                return [(point, {}) for point in points[len(history) - first :]]
            first += len(points)
        return []

    def batch_start(self, number: int) -> int:
        return self._first


class Sampled:
    """An Optuna sampler, which is told the history in a study in memory and then asked for a batch."""

    natural_total = None

    def __init__(self, domain: Domain, goal: Goal, sampler: str, seed: int, batch_size: int) -> None:
        self.domain, self.goal, self.sampler, self.seed, self.batch_size = (domain, goal, sampler, seed, batch_size)
        self.distributions = {name: distribution(axis) for name, axis in domain.space.axes.items()}
        self._told: dict[int, optuna.trial.FrozenTrial] = {}

    def batch(self, history: list[Trial]) -> list[Proposal]:
        first = self.batch_start(len(history))
        proposals = self.whole_batch(history[:first])
        if first and self.goal.pick(history[:first]) is None:
            steps = range(first - self.batch_size + 1, STEPS + 1)  # from the second batch on
            for place, step in zip(range(self.batch_size), steps, strict=False):
                proposals[place] = tightened(self.domain, step) or proposals[place][0], proposals[place][1]
        return proposals[len(history) - first :]

    def whole_batch(self, known: list[Trial]) -> list[Proposal]:
        study = self._new_study(int(np.random.SeedSequence([self.seed, len(known)]).generate_state(1)[0]))
        if self.sampler != "random":
            study.add_trials(self._as_told(t) for t in known if not t.failed and self.domain.space.holds(t.point))
        proposals: list[Proposal] = [] if known else [(self.domain.start_point, {})]
        return proposals + [self._ask(study) for _ in range(self.batch_size - len(proposals))]

    def batch_start(self, number: int) -> int:
        return number - number % self.batch_size

    def _new_sampler(self, seed: int) -> optuna.samplers.BaseSampler:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            if self.sampler == "tpe":
                return optuna.samplers.TPESampler(seed=seed, multivariate=True, n_startup_trials=_RANDOM_FIRST)
            if self.sampler == "nsga2":
                return optuna.samplers.NSGAIISampler(seed=seed, population_size=_POPULATION)
            return optuna.samplers.RandomSampler(seed)

    @cached_property
    def _first_state(self) -> dict[str, Any]:
        """The start belongs to NSGA-II's first generation, though it was not asked for."""
        return self._ask(self._new_study(0))[1]

    def _new_study(self, seed: int) -> optuna.Study:
        return optuna.create_study(directions=["maximize"] * len(self.goal.objectives), sampler=self._new_sampler(seed))

    def _as_told(self, trial: Trial) -> optuna.trial.FrozenTrial:
        if trial.number not in self._told:
            self._told[trial.number] = optuna.trial.create_trial(
                values=self.goal.values(trial),
                params=trial.point,
                distributions=self.distributions,
                system_attrs=dict(trial.sampler_state or self._first_state),
                constraints=self.goal.constraints(trial),
            )
        return self._told[trial.number]

    def _ask(self, study: optuna.Study) -> Proposal:
        sampler = study.sampler
        for attempt in itertools.count():
            asked = study.ask(self.distributions)
            if self.domain.allows(asked.params):
                break
            study.tell(asked, state=optuna.trial.TrialState.FAIL)
            if attempt == _SAMPLER_REDRAWS:  # it learns nothing from these, and may be stuck
                study.sampler = optuna.samplers.RandomSampler(self.seed + asked.number)
            if attempt == _MOST_REDRAWS:
                raise self.domain.nothing_allowed()
        study.sampler = sampler
        state = study.get_trials(deepcopy=False)[-1].system_attrs
        return asked.params, {key: value for key, value in state.items() if key.endswith(":generation")}
