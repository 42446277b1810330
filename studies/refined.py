"""Tune the S/N threshold and tracking.r_init of a refined run, so that it finds the most trusted tracks."""

from studies.cli import start_study
from studies.design import REFINED

DESIGN = REFINED

if __name__ == "__main__":
    start_study(DESIGN, __doc__)
