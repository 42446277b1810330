"""Getting trials evaluated: in this process, in local workers, or on a Dask cluster."""

import os
import pickle
import tempfile
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed, parallel_config

from studies.evaluation.evaluator import Evaluator
from studies.execution import in_worker
from tracker.params import Params


@dataclass(frozen=True)
class Workers:
    token: str  # under which workers keep the evaluator
    n_jobs: int
    time_limit: float | None  # s per trial
    lost: tuple[type[BaseException], ...] = ()  # how joblib reports a worker's death
    renew: Callable[[], None] = lambda: None  # replaces the workers, to end overtime trials
    one_by_one: bool = False

    def evaluate(self, batch: list[Params]) -> Iterator[dict[str, Any]]:
        """The outcomes, in order.

        A lost worker takes the whole call with it. The first trial without an outcome then runs alone,
        and fails only if it loses its worker again.
        """
        n_done, suspect = 0, False
        while n_done < len(batch):
            alone, overtime = suspect or self.one_by_one, False
            try:
                for outcome in self._call(batch[n_done : n_done + 1 if alone else None]):
                    n_done += 1
                    yield outcome | ({"lost_workers": 1} if suspect else {})
                    if overtime := outcome.get("failure") == in_worker.OVERTIME:
                        break
                suspect = False
            except self.lost:
                if suspect:
                    n_done += 1
                    yield {"failure": "lost its worker twice: it may need more memory than there is", "lost_workers": 2}
                suspect = not suspect
            if overtime:
                self.renew()

    def _call(self, batch: list[Params]) -> Iterator[dict[str, Any]]:
        parallel = Parallel(self.n_jobs, return_as="generator", batch_size=1)
        outcomes = parallel(delayed(in_worker.run_trial)(self.token, params, self.time_limit) for params in batch)
        try:
            for outcome in outcomes:  # noqa: UP028 - `yield from` would close it with a warning
                yield outcome
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # that unfinished trials are cancelled
                outcomes.close()


@contextmanager
def local_workers(evaluator: Evaluator, jobs: int, time_limit: float | None) -> Iterator[Workers]:
    token = uuid.uuid4().hex
    if jobs == 1 and time_limit is None:
        in_worker.evaluators[token] = evaluator
        try:
            yield Workers(token, 1, None)
        finally:
            del in_worker.evaluators[token]
        return
    with tempfile.TemporaryDirectory(prefix="comatrack-") as scratch:
        path = Path(scratch) / "evaluator.pickle"
        path.write_bytes(pickle.dumps(evaluator))
        start = {"initializer": in_worker.start_local, "initargs": (token, str(path), os.getpid())}
        try:
            with parallel_config("loky", inner_max_num_threads=1, **start):
                # joblib runs a single job in this process, which no time limit could stop.
                yield Workers(
                    token, max(jobs, 2), time_limit, (BrokenExecutor,), _stop_local_workers, one_by_one=jobs == 1
                )
        finally:
            _stop_local_workers()


def _stop_local_workers() -> None:
    from joblib.externals.loky import reusable_executor

    if reusable_executor._executor is not None:
        reusable_executor._executor.shutdown(kill_workers=True)
