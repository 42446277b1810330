"""Run the named benchmarks, or all of them, and print the tables of docs/benchmarks.md."""

import sys
from importlib import import_module
from pathlib import Path

from benchmarks.measuring import machine

NAMES = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py") if b"\ndef main(" in path.read_bytes())

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(NAMES):
        sys.exit(f"Usage: python -m benchmarks [{' | '.join(NAMES)}]...\n{__doc__}")
    print(machine())
    for name in sys.argv[1:] or NAMES:
        import_module(f"benchmarks.{name}").main()
