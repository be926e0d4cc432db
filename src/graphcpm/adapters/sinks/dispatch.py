"""All sinks together."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

from graphcpm.adapters.settings.daemon import by_name
from graphcpm.adapters.settings.sinks import SinkSettings
from graphcpm.adapters.sinks.alertmanager import IsOpen
from graphcpm.adapters.sinks.build import build_sink
from graphcpm.adapters.sinks.delivery import DeliveryWorker
from graphcpm.adapters.sinks.outbox import Outbox
from graphcpm.adapters.sinks.refused import RefusedEvents, sinks_with_refusals
from graphcpm.adapters.telemetry.log import log
from graphcpm.adapters.telemetry.metrics import Metrics


class Dispatch:
    def __init__(self, outbox: Outbox, metrics: Metrics, refused_root: Path | None) -> None:
        self._outbox, self._metrics, self._refused_root = outbox, metrics, refused_root
        self._workers: dict[str, DeliveryWorker] = {}
        self._refused: dict[str, RefusedEvents] = {}

    def prepare(self, sinks: Sequence[SinkSettings], page_url: str, is_open: IsOpen) -> dict[str, DeliveryWorker]:
        """Raises UsageError, and changes nothing."""
        return {
            name: DeliveryWorker(
                name, settings, build_sink(name, settings, page_url, is_open), self._outbox, self._metrics
            )
            for name, settings in by_name(sinks).items()
        }

    def switch_to(self, workers: dict[str, DeliveryWorker]) -> None:
        """A sink that keeps its name keeps the events that wait for it."""
        for name, worker in self._workers.items():
            worker.stop()
            if name not in workers:
                self._metrics.remove_sink(name)
                self._let_go_of_refused(name, "the sink is gone")
        for name in sorted(sinks_with_refusals(self._refused_root) - workers.keys()):
            log.warning("%s holds refused events of sink %s, which is not configured", self._refused_root, name)
        self._outbox.serve(workers)
        for name, worker in workers.items():
            refused = self._refused.setdefault(name, RefusedEvents(name, self._refused_root))
            worker.start(refused, self._workers.get(name))
        self._workers = workers

    def numbers_being_retried(self) -> set[int]:
        """The numbers of the events that have left the outbox, but that a sink still refuses."""
        return {one.entry.number for refused in self._refused.values() for one in refused.retrying.copy().values()}

    def finish(self, timeout: float, patient: Callable[[], bool] = lambda: False) -> int:
        """Stops the workers, after `timeout` at most, and returns how many events are still undelivered.

        While `patient()` is true, it waits for refused events too, and the timeout runs only while a sink is failing.
        """
        deadline = time.monotonic() + timeout
        while (self._outbox.undelivered or (patient() and self._count_retried())) and time.monotonic() < deadline:
            time.sleep(0.01)
            if patient() and self._outbox.undelivered and not any(one.failing for one in self._workers.values()):
                deadline = time.monotonic() + timeout
        for worker in self._workers.values():
            worker.stop()
        for worker in self._workers.values():
            worker.join(0.2)
        left = self._outbox.undelivered + self._count_retried()
        for name in self._workers:
            self._let_go_of_refused(name, "the process is ending")
        return left

    def _count_retried(self) -> int:
        return sum(len(refused.retrying) for refused in self._refused.values())

    def _let_go_of_refused(self, sink: str, why: str) -> None:
        """Refused events on disk stay there for a later sink of this name. Those held only in memory are logged."""
        if (refused := self._refused.pop(sink, None)) and self._refused_root is None:
            refused.set_all_aside(why)
