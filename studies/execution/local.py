"""Pools on this machine: worker processes, or this process itself."""

import os
import pickle
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor

from studies.evaluation.evaluator import Inputs, Job
from studies.evaluation.requests import Outcome
from studies.execution import in_worker
from studies.execution.dispatch import Pool, Promise

# The workers already share out the cores.
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}


@dataclass(frozen=True)
class _WhenAsked:
    job: Job
    inputs: Inputs

    def result(self, timeout: float) -> Outcome:
        return in_worker.outcome_of(self.job, self.inputs)

    def cancel(self) -> None:
        """It has not begun."""


class _ThisProcess:
    lost: tuple[type[BaseException], ...] = ()

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs

    def submit(self, job: Job, time_limit: float | None) -> Promise:
        return _WhenAsked(job, self._inputs)

    def renew(self) -> None:
        """There is no worker to replace."""

    def watch(self) -> None:
        """Nothing is ever awaited."""


class Processes:
    """loky's, since those of the standard library run a user's script again unless it guards against that."""

    lost: tuple[type[BaseException], ...] = (BrokenExecutor,)

    def __init__(self, data: Path, jobs: int) -> None:
        self._token, self._data, self._jobs = uuid.uuid4().hex, data, jobs
        self._executor: ProcessPoolExecutor | None = None

    def start(self) -> ProcessPoolExecutor:
        if self._executor is None:
            arguments = (self._token, str(self._data), os.getpid())
            self._executor = ProcessPoolExecutor(
                self._jobs, initializer=in_worker.start_local, initargs=arguments, env=_ONE_THREAD
            )
            self._executor.submit(int)  # the processes begin with the first task
        return self._executor

    def submit(self, job: Job, time_limit: float | None) -> Promise:
        return self._start_call(partial(in_worker.run_job, self._token, job, time_limit))

    def _start_call(self, call: Callable[[], Any]) -> Future[Any]:
        try:
            return self.start().submit(call)
        except BrokenExecutor as error:  # reported in its turn, like the loss of the jobs before it
            broken: Future[Any] = Future()
            broken.set_exception(error)
            return broken

    def map(self, function: Callable[..., Any], *arguments: Iterable[Any]) -> Iterator[Any]:
        """The calls begin at once. One whose worker is lost is made in this process."""

        def result(call: Callable[[], Any], promise: Future[Any]) -> Any:
            try:
                return promise.result()
            except BrokenExecutor:
                return call()

        calls = [partial(function, *values) for values in zip(*arguments, strict=True)]
        return map(result, calls, [self._start_call(call) for call in calls])

    def renew(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
            self._executor = None

    def watch(self) -> None:
        """loky reports a dead worker by itself."""


@contextmanager
def local_pool(inputs: Inputs, jobs: int, time_limit: float | None) -> Iterator[Pool]:
    """Workers begin their imports at once, so that the caller can do other things meanwhile."""
    if jobs == 1 and time_limit is None:  # no time limit could stop a job in this process
        yield _ThisProcess(inputs)
        return
    with tempfile.TemporaryDirectory(prefix="comatrack-") as scratch:
        data = Path(scratch) / "inputs.pickle"
        data.write_bytes(pickle.dumps(inputs))
        pool = Processes(data, jobs)
        try:
            pool.start()
            yield pool
        finally:
            pool.renew()
