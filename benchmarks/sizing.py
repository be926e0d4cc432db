"""What a service mesh costs once it has learned its week, and at ten times the calls, the streams and the length."""

import time
import tracemalloc
from collections.abc import Iterator
from itertools import count, islice

import numpy as np
import psutil

from benchmarks.common import parser_for, table
from graphcpm.adapters.common.pieces import Changes
from graphcpm.adapters.settings.config import load_config
from graphcpm.adapters.state.windows import StreamTimes, Windows
from graphcpm.monitor.events import Observation
from graphcpm.monitor.graphs.columns import Column
from graphcpm.monitor.graphs.graph import assemble
from graphcpm.monitor.online.stream import StreamMonitor

A_MONDAY, INTERVAL, PER_DAY = 1_767_571_200, 300, 288
GEOMETRY = load_config().geometry()
WINDOW = GEOMETRY.detector.window


def mesh_observations(calls: int, seed: int = 0, slow_from: int | None = None) -> Iterator[Observation]:
    """Counts, errors and latencies of calls of every volume, which follow the time of day."""
    random, ids = np.random.default_rng(seed), sorted(f"s{service}" for service in range(max(calls // 3, 20)))
    ends = np.array(np.divmod(random.choice(len(ids) ** 2, calls, replace=False), len(ids)))
    rates, latencies = np.geomspace(3000, 0.3, calls), random.lognormal(3.5, 1, calls)
    for step in count():
        latencies[0] *= 3 if step == slow_from else 1
        counts = random.poisson(rates * (1.5 - np.cos(2 * np.pi * step / PER_DAY)))
        numbers = {"calls": counts, "errors": random.binomial(counts, 0.005)}
        numbers["latency_ms"] = latencies * random.lognormal(0, 0.1, calls)
        columns = {name: Column(own[counts > 0, None].astype(float)) for name, own in numbers.items()}
        graph = assemble(ids, ends[:, counts > 0], True, edge_attributes=columns, ids_sorted=True)
        yield Observation(graph, A_MONDAY + INTERVAL * step)


class Saved(Changes):
    """The pieces of one stream's state."""

    def __init__(self) -> None:
        self._windows = Windows(WINDOW)

    def take(self, monitor: StreamMonitor) -> int:
        """Returns the bytes written."""
        changes: Changes = {}
        self._windows.save(monitor, StreamTimes(0), changes)
        self.update(changes)
        return sum(len(name) + len(data or b"") for name, data in changes.items())

    def restored(self) -> StreamMonitor:
        monitor = StreamMonitor("s", GEOMETRY)
        monitor.restore(*Windows(WINDOW).load("s", self)[:3])  # type: ignore[arg-type]
        return monitor


def cpu_seconds_each(monitors: list[StreamMonitor], observations: list[Observation]) -> float:
    started = time.process_time()
    for observation in observations:
        for monitor in monitors:
            monitor.update(observation)
    return (time.process_time() - started) / len(observations) / len(monitors)


def seconds_for_distances(monitor: StreamMonitor) -> float:
    """A restart leaves them until they are needed. Without them, its memory and time a graph would seem too low."""
    started, window = time.process_time(), monitor._whole.window
    assert window and window.caches
    return time.process_time() - started


def measure(calls: int, streams: int, days: int) -> list[str]:
    """Many streams are copies of one, restored from its state. Their memory is that of the process."""
    feed, monitor, saved = mesh_observations(calls), StreamMonitor("s", GEOMETRY), Saved()
    tracemalloc.start()
    for observation in islice(feed, days * PER_DAY):
        monitor.update(observation)
    memory = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()

    saved.take(monitor)
    written, steps = 0, WINDOW + WINDOW // 4  # which leaves the series as far behind as they are on average
    for step, observation in enumerate(islice(feed, steps)):
        monitor.update(observation)
        written += saved.take(monitor) * (step < WINDOW)
    resident, started = psutil.Process().memory_info().rss, time.process_time()
    copies = [saved.restored() for _ in range(streams)]
    restoring = (time.process_time() - started) / streams
    deferred = sum(map(seconds_for_distances, copies)) / streams
    seconds = cpu_seconds_each(copies, list(islice(feed, max(WINDOW // streams, 16))))
    if streams > 1:
        memory = (psutil.Process().memory_info().rss - resident) / streams
    stored = sum(len(data or b"") for data in saved.values())
    sizes = (f"{size / 1e6:,.1f}" for size in (memory, monitor.nbytes, stored))
    restart = (f"{part * 1e3:,.0f}" for part in (restoring, deferred))
    return [f"{seconds * 1e3:.2f}", *sizes, f"{written / WINDOW / 1e3:,.1f}", *restart]


def main(argv: list[str] | None = None) -> None:
    quick = parser_for(__doc__).parse_args(argv).quick
    cases = [(100, 1, 8), (100, 1, 80), (100, 1000, 8), (1000, 1, 8), (10_000, 1, 8)]
    measure(100, 1, 1)  # loads the kernels
    header = ["Edges", "Streams", "Days", "ms a graph", "MB a stream", "As `limits.window_memory` counts it"]
    header += ["Saved state, MB", "Written a graph, kB", "Restart, ms", "Its distances, later, ms"]
    table(header, ([*(f"{size:,}" for size in case), *measure(*case)] for case in ([(100, 10, 1)] if quick else cases)))


if __name__ == "__main__":
    main()
