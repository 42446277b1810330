"""Tune all 15 tracking parameters of the paper's method and both S/N thresholds at once."""

from studies.cli import start_study
from studies.design import Design

DESIGN = Design("joint", default_trials=48, sampler="gp", importance_blocks=8, profile_rounds=2)

if __name__ == "__main__":
    start_study(DESIGN, __doc__)
