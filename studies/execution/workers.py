"""The workers of one command. Several studies in a row share them, and the stages that they remember."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from search_spaces.domain import Domain
from studies.design import Settings
from studies.execution.dispatch import Dispatcher, Pool
from studies.execution.interrupts import deferred_interrupt
from studies.execution.local import Processes, local_pool
from studies.execution.warm_up import compile_kernels
from tracker.data.sequence import Sequence
from tracker.errors import InputError


class Workers(ExitStack):
    """None starts before there is work for it. They end with the `with` block."""

    def __init__(self, sequences: list[Sequence], settings: Settings) -> None:
        super().__init__()
        self._sequences, self._settings = tuple(sequences), settings
        self._local: Pool | None = None

    def start(self) -> None:
        """Let local workers do their imports while this process prepares the study."""
        if self._local is None and self._settings.scheduler is None:
            settings = self._settings
            self._local = self.enter_context(local_pool(self._sequences, settings.jobs, settings.time_limit))

    @contextmanager
    def serving(self, domain: Domain) -> Iterator[Dispatcher]:
        with ExitStack() as stack:
            self.start()
            if self._local is None:
                pool = self._cluster(domain, stack)
            else:
                pool = self._local
                if self._settings.jobs > 1:
                    compile_kernels(domain.start.refine.enabled)  # once here, not in every worker
            yield Dispatcher(pool, self._settings.time_limit, stack.enter_context(deferred_interrupt()))

    def map(self, function: Callable[..., Any], *arguments: Iterable[Any]) -> Iterable[Any]:
        """For work that needs this machine's disk: in the local workers, if there are any."""
        return (self._local.map if isinstance(self._local, Processes) else map)(function, *arguments)

    def _cluster(self, domain: Domain, stack: ExitStack) -> Pool:
        try:
            from studies.execution.cluster import cluster_pool
        except ImportError:
            raise InputError("--scheduler needs Dask. Install the extra: pip install '.[cluster]'") from None
        vary = any(name.startswith("detection.") for name in domain.space.axes)
        portable = tuple(
            sequence.portable(domain.start.detection, thresholds_vary=vary, jobs=self._settings.jobs)
            for sequence in self._sequences
        )
        return stack.enter_context(cluster_pool(portable, str(self._settings.scheduler)))
