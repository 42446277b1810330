"""Tune the refined run: the S/N threshold and the radius of pairing, for the most trusted tracks."""

from studies.cli import start_study
from studies.design import REFINED

DESIGN = REFINED

if __name__ == "__main__":
    start_study(DESIGN, __doc__)
