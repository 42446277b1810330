"""Counting the false tracks of trials that went unchecked, once a conclusion rests on them."""

from collections.abc import Callable
from dataclasses import replace

from studies.evaluation.requests import Measure, Request
from studies.search.trials import Trial


def check_until_settled(trials: list[Trial], wanted: Callable[[list[Trial]], list[Trial]], measure: Measure) -> None:
    """Check trials, in place, until `wanted` chooses only checked ones: one that fails makes room for others."""
    while unchecked := [trial for trial in wanted(trials) if not trial.checked and not trial.failed]:
        outcomes = measure([Request(trial.point, "full") for trial in unchecked])
        for trial, outcome in zip(unchecked, outcomes, strict=True):
            trials[trial.number] = replace(trial, outcome=outcome | trial.outcome)
