"""A second process, which takes calls off this one. Python's threads would not run them at the same time."""

import signal
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

Start = Callable[..., Callable[[], Any]]


@contextmanager
def second_process(is_wanted: bool) -> Iterator[Start]:
    """Yields `start(function, *arguments)`, which returns a function that gives the result.

    Without a second process, or if it is lost, the call is made here once its result is asked for.
    """
    if not is_wanted:
        yield partial
        return
    # loky's, since those of the standard library run a user's script again unless it guards against that.
    from joblib.externals.loky import ProcessPoolExecutor

    # It leaves Ctrl-C to this process, and ends by itself if this one is killed.
    executor = ProcessPoolExecutor(1, timeout=120, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN))

    def start(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        call = partial(function, *arguments)
        try:
            promise = executor.submit(call)
        except BrokenExecutor:
            return call

        def result() -> Any:
            try:
                return promise.result()
            except BrokenExecutor:
                return call()

        return result

    try:
        yield start
    finally:
        executor.shutdown(kill_workers=True)
