"""Tune the 12 principal parameters, with principal tracking only."""

from studies.cli import start_study
from studies.design import Design

DESIGN = Design("principal", default_trials=64, principal_only=True, importance_blocks=32)

if __name__ == "__main__":
    start_study(DESIGN, __doc__)
