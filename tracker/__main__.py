"""`python -m tracker`."""

from tracker.cli.analyze import analyze
from tracker.cli.detect import detect
from tracker.cli.inject import inject
from tracker.cli.run import run
from tracker.cli.shell import new_app
from tracker.cli.simulate import simulate

app = new_app("Track dust particles in paired images of a comet.")
for each in (run, detect, inject, analyze, simulate):
    app.command()(each)

if __name__ == "__main__":
    app(prog_name="python -m tracker")
