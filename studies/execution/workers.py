"""The workers of one command. Several studies in a row share them, and the stages that they remember."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from operator import methodcaller
from typing import Any

from search_spaces.domain import Domain
from studies.design import Settings
from studies.evaluation.evaluator import Inputs
from studies.execution.dispatch import Dispatcher, Pool
from studies.execution.interrupts import deferred_interrupt
from studies.execution.local import Processes, local_pool
from studies.execution.warm_up import compile_kernels
from tracker.data.sequence import Sequence
from tracker.errors import InputError
from tracker.planted_copies import PlantedCopies


class Workers(ExitStack):
    """None starts before there is work for it. They end with the `with` block."""

    def __init__(self, sequences: list[Sequence], settings: Settings) -> None:
        super().__init__()
        self._inputs, self._settings = Inputs(tuple(sequences)), settings
        self._local: Pool | None = None

    def start(self, planted: tuple[PlantedCopies, ...]) -> None:
        """Let local workers do their imports while this process prepares the study."""
        if planted != self._inputs.planted:  # workers take their data only when they start
            self.close()
            self._inputs, self._local = self._inputs._replace(planted=planted), None
        if self._local is None and self._settings.scheduler is None:
            settings = self._settings
            self._local = self.enter_context(local_pool(self._inputs, settings.jobs, settings.time_limit))

    @contextmanager
    def serving(self, domain: Domain, planted: tuple[PlantedCopies, ...]) -> Iterator[Dispatcher]:
        with ExitStack() as stack:
            self.start(planted)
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
        sent = methodcaller("portable", domain.start.detection, thresholds_vary=vary, jobs=self._settings.jobs)
        portable = Inputs(tuple(map(sent, self._inputs.sequences)), tuple(map(sent, self._inputs.planted)))
        return stack.enter_context(cluster_pool(portable, str(self._settings.scheduler)))
