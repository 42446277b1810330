"""What runs inside a worker."""

import gc
import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from joblib.externals.loky import process_executor

from studies.evaluation.evaluator import Evaluator
from studies.execution.warm_up import compile_kernels
from tracker.errors import InputError
from tracker.limits import within
from tracker.params import Params

OVERTIME = "passed its time limit"
# By study. They stay between trials, and with them the stages that each sequence remembers.
evaluators: dict[str, Evaluator] = {}
_compiled: set[bool] = set()


def start_local(token: str, path: str, parent: int) -> None:
    """Set up a worker process on this machine."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()
    evaluators[token] = pickle.loads(Path(path).read_bytes())
    # loky takes 300 MB of growth for a leak and replaces the worker, but remembered stages grow that much.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
    gc.freeze()  # without psutil, loky searches for garbage every second: spare it all that is imported


def _leave_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def run_trial(token: str, params: Params, time_limit: float | None) -> dict[str, Any]:
    """A trial's outcome. Whatever goes wrong in it is an outcome too."""
    if time_limit is None:
        return _outcome(evaluators[token], params)
    if params.refine.enabled not in _compiled:
        compile_kernels(params.refine.enabled)
        _compiled.add(params.refine.enabled)
    # Compiled code cannot be interrupted. It is left running here, until the parent replaces this worker.
    with suppress(TimeoutError):
        outcome = within(time_limit, lambda: _outcome(evaluators[token], params))
        if outcome["seconds"] <= time_limit:
            return outcome
    return {"failure": OVERTIME, "seconds": time_limit}


def _outcome(evaluator: Evaluator, params: Params) -> dict[str, Any]:
    started = time.perf_counter()
    try:
        outcome = evaluator(params)
    except Exception as error:  # an optimiser reaches corners; one of them must not end the study
        outcome = {"failure": str(error) if isinstance(error, InputError) else repr(error)}
    return outcome | {"seconds": round(time.perf_counter() - started, 6)}
