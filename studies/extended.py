"""Tune the 3 extended parameters on their full grid. All trials extend the same principal tracks."""

from studies.cli import start_study
from studies.design import Design

DESIGN = Design("extended", default_trials=None, forced={"extended.enabled": True})

if __name__ == "__main__":
    start_study(DESIGN, __doc__)
