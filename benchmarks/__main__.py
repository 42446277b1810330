"""Run the named benchmarks, or all of them, and print the tables of docs/benchmarks.md."""

import sys
from importlib import import_module

from benchmarks.measuring import machine

NAMES = ("quality", "speed", "peers", "images", "tuning", "throughput")

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(NAMES):
        sys.exit(f"Usage: python -m benchmarks [{' | '.join(NAMES)}]...\n{__doc__}")
    print(machine())
    for name in sys.argv[1:] or NAMES:
        import_module(f"benchmarks.{name}").main()
