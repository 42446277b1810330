"""Trials on a Dask cluster, whose workers need not share a disk with us."""

import logging
import pickle
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client, KilledWorker, WorkerPlugin
from joblib import parallel_config

from studies.evaluation.evaluator import Evaluator
from studies.execution.dispatch import Workers
from studies.execution.in_worker import evaluators
from tracker.cli.shell import say
from tracker.errors import InputError
from tracker.version import code_stamp

_CONNECT_SECONDS = 10


class _Delivery(WorkerPlugin):
    """Brings the data to each worker once, also to one that joins or restarts later."""

    def __init__(self, token: str, evaluator: Evaluator) -> None:
        self.name, self.stamp, self.content = token, code_stamp(), pickle.dumps(evaluator)

    def setup(self, worker: Any) -> None:
        if code_stamp() != self.stamp:
            raise ImportError("it has another version of comatrack")
        evaluators[self.name] = pickle.loads(self.content)

    def teardown(self, worker: Any) -> None:
        evaluators.pop(self.name, None)


@contextmanager
def cluster_workers(evaluator: Evaluator, address: str, time_limit: float | None) -> Iterator[Workers]:
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers ({error}). Give tcp://HOST:PORT.") from None
    token = uuid.uuid4().hex
    with client:
        if not client.nthreads():
            say(f"Waiting for a worker to join {address}.")
            client.wait_for_workers(1)
        try:
            try:
                client.register_plugin(_Delivery(token, evaluator))
            except (ImportError, AttributeError) as error:
                raise InputError(
                    f"--scheduler {address}: a worker cannot take trials ({error}). Install this comatrack there."
                ) from None
            with parallel_config("dask", wait_for_workers_timeout=0):
                yield Workers(token, -1, time_limit, (KilledWorker,))
        finally:
            with suppress(Exception):  # the cluster may be gone
                client.unregister_worker_plugin(token)
