"""A second process, which takes calls off this one. Python's threads would not run them at the same time."""

import signal
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any


@dataclass(frozen=True)
class Promise:
    """Without a second process, or if it is lost, the call is made in this one once its result is asked for."""

    call: Callable[[], Any]
    future: Future[Any] | None = None

    @property
    def is_kept(self) -> bool:
        return self.future is not None and self.future.done()

    @cached_property
    def result(self) -> Any:
        if self.future is not None:
            with suppress(BrokenExecutor):
                return self.future.result()
        return self.call()


Start = Callable[..., Promise]


@contextmanager
def second_process(is_wanted: bool) -> Iterator[Start]:
    """Yields `start(function, *arguments)`."""
    if not is_wanted:
        yield lambda function, *arguments: Promise(partial(function, *arguments))
        return
    # loky's, since those of the standard library run a user's script again unless it guards against that.
    from joblib.externals.loky import ProcessPoolExecutor

    # It leaves Ctrl-C to this process, and ends by itself if this one is killed.
    executor = ProcessPoolExecutor(1, timeout=120, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN))

    def start(function: Callable[..., Any], *arguments: Any) -> Promise:
        call = partial(function, *arguments)
        with suppress(BrokenExecutor):
            return Promise(call, executor.submit(call))
        return Promise(call)

    try:
        yield start
    finally:
        executor.shutdown(kill_workers=True)
