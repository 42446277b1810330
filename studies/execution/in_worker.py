"""What runs inside a worker."""

import gc
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from studies.evaluation.evaluator import Inputs, Job
from studies.execution.warm_up import compile_kernels
from tracker.errors import InputError
from tracker.limits import within

OVERTIME = "passed its time limit"
# By pool. They stay between jobs, and with them the stages that each sequence remembers.
delivered: dict[str, Inputs] = {}


class NotDeliveredError(LookupError):
    """A worker was given a job, but could not take the data."""


def start_local(token: str, path: str, parent: int) -> None:
    """Set up a worker process on this machine."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()
    delivered[token] = pickle.loads(Path(path).read_bytes())
    allow_growth()
    gc.freeze()  # without psutil, loky searches for garbage every second: spare it all that is imported


def allow_growth() -> bool:
    """loky takes 300 MB of growth for a leak and replaces the worker, but remembered stages grow that much.

    Its limit is private. Where it cannot be lifted, workers are replaced now and then, which only costs time.
    """
    executor: Any = sys.modules.get("joblib.externals.loky.process_executor")
    if not hasattr(executor, "_MAX_MEMORY_LEAK_SIZE"):
        return False
    executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
    return True


def _leave_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def run_job(token: str, job: Job, time_limit: float | None) -> dict[str, Any]:
    """A job's outcome. Whatever goes wrong in it is an outcome too."""
    if token not in delivered:
        raise NotDeliveredError(token)
    if time_limit is None:
        return outcome_of(job, delivered[token])
    compile_kernels(job.params.refine.enabled)
    # Compiled code cannot be interrupted. It is left running here, until the parent replaces this worker.
    with suppress(TimeoutError):
        outcome = within(time_limit, lambda: outcome_of(job, delivered[token]))
        if outcome["seconds"] <= time_limit:
            return outcome
    return {"failure": OVERTIME, "seconds": time_limit}


def outcome_of(job: Job, inputs: Inputs) -> dict[str, Any]:
    started = time.perf_counter()
    try:
        outcome = job.run(*inputs)
    except Exception as error:  # an optimiser reaches corners; one of them must not end the study
        reason = error.args[0] if isinstance(error, InputError) else repr(error)
        outcome = {"failure": reason, "traceback": traceback.format_exc()}
    return outcome | {"seconds": round(time.perf_counter() - started, 6)}
