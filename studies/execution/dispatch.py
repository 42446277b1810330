"""Getting jobs done in order, whichever pool runs them and whatever happens to its workers."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from studies.evaluation.evaluator import Job
from studies.evaluation.requests import Outcome
from studies.execution.in_worker import OVERTIME

_POLL_SECONDS = 0.5  # between looks at Ctrl-C and at the pool


class Promise(Protocol):
    def result(self, timeout: float) -> Outcome: ...

    def cancel(self) -> object: ...


class Pool(Protocol):
    """Workers that hold the sequences."""

    lost: tuple[type[BaseException], ...]  # how a worker's death is reported

    def submit(self, job: Job, time_limit: float | None) -> Promise: ...

    def renew(self) -> None:
        """Replace the workers, where that can be done."""

    def watch(self) -> None:
        """Called again and again while an outcome is awaited."""


@dataclass
class _Waiting:
    job: Job
    receive: Callable[[Outcome], None]
    promise: Promise


class Dispatcher:
    """Jobs start when they are put, and their outcomes are received in the same order."""

    def __init__(self, pool: Pool, time_limit: float | None, check_interrupt: Callable[[], None]) -> None:
        self._pool, self._time_limit, self._check_interrupt = pool, time_limit, check_interrupt
        self._waiting: deque[_Waiting] = deque()

    def put(self, job: Job, receive: Callable[[Outcome], None]) -> None:
        self._waiting.append(_Waiting(job, receive, self._pool.submit(job, self._time_limit)))

    def wait(self, *, leaving: int = 0) -> None:
        """Hand on the outcomes of all jobs but the last `leaving`."""
        while len(self._waiting) > leaving:
            first = self._waiting.popleft()
            try:
                outcome, upset = self._result(first.promise), False
            except self._pool.lost:
                outcome, upset = self._alone(first.job), True
            first.receive(outcome)
            if outcome.get("failure") == OVERTIME or outcome.get("lost_workers") == 2:
                self._stop_all()
                upset = True
            if upset:
                for waiting in self._waiting:
                    waiting.promise = self._pool.submit(waiting.job, self._time_limit)
            self._check_interrupt()

    def _alone(self, job: Job) -> Outcome:
        """A lost worker takes other jobs with it. So a job fails only if it loses one that it has to itself."""
        self._stop_all()
        try:
            return self._result(self._pool.submit(job, self._time_limit)) | {"lost_workers": 1}
        except self._pool.lost:
            return {
                "failure": "lost its worker twice: the process died, perhaps because it ran out of memory",
                "lost_workers": 2,
            }

    def _stop_all(self) -> None:
        self._pool.renew()
        for waiting in self._waiting:
            waiting.promise.cancel()

    def _result(self, promise: Promise) -> Outcome:
        while True:
            try:
                return promise.result(_POLL_SECONDS)
            except TimeoutError:
                self._check_interrupt()
                self._pool.watch()
