"""How the time and memory of a full window grow with the edges and with the window.

The local tests are off: they stop at `max_series` edges, which would flatter the largest graphs. `sizing` has them.
"""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from benchmarks.common import parser_for, table
from graphcpm import Detector, Graph
from graphcpm.monitor.graphs.graph import assemble
from graphcpm.monitor.warm_up import warm_up


def random_graphs(edges: int) -> Iterator[Graph]:
    """Each has half of one fixed set of possible edges."""
    random, ids = np.random.default_rng(0), tuple(sorted(f"n{node}" for node in range(max(edges // 8, 40))))
    possible = np.array(np.divmod(random.choice(len(ids) ** 2, 2 * edges, replace=False), len(ids)))
    while True:
        yield assemble(ids, possible[:, random.random(2 * edges) < 0.5], directed=True, ids_sorted=True)


def megabytes_kept(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return kept / 1e6


def one_stream(edges: int, window: int, steps: int) -> tuple[float, float]:
    """CPU seconds for a graph once the window is full, and megabytes."""
    graphs, detector = random_graphs(edges), Detector(window=window, local="off")
    memory = megabytes_kept(lambda: [detector.update(graph) for graph in islice(graphs, window + 8)])
    later = list(islice(graphs, steps))
    started = time.process_time()
    for graph in later:
        detector.update(graph)
    return (time.process_time() - started) / steps, memory


def main(argv: list[str] | None = None) -> None:
    quick = parser_for(__doc__).parse_args(argv).quick
    warm_up()
    one_stream(100, 32, 1)

    def by_edges() -> Iterator[list[str]]:
        for edges in (1000,) if quick else (1000, 10_000, 100_000, 1_000_000):
            seconds, memory = one_stream(edges, 256, 20 if quick else max(2_000_000 // edges, 10))
            yield [f"{edges:,}", f"{seconds * 1e3:,.2f}", f"{seconds / edges * 1e9:.0f}", f"{memory:,.0f}"]

    def by_window() -> Iterator[list[str]]:
        for window in (128,) if quick else (256, 1024, 4096):
            seconds, memory = one_stream(160, window, 200 if quick else 4096)
            yield [f"{window:,}", f"{seconds * 1e6:,.0f}", f"{seconds / window * 1e9:.0f}", f"{memory:,.1f}"]

    table(["Edges, at window 256", "ms a graph", "ns an edge", "MB"], by_edges())
    table(["Window, at 160 edges", "µs a graph", "ns a slot", "MB"], by_window())


if __name__ == "__main__":
    main()
