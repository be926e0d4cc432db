"""The daemon's memory and state over a year of graphs whose node ids never come back."""

import json
from collections.abc import Iterator
from itertools import count, islice

import numpy as np
import psutil

from benchmarks.common import parser_for
from benchmarks.daemon import daemon_on, marker
from benchmarks.edge_log import START
from tests.support.daemon import until

STREAMS, INTERVAL = 4, 300
REGIME = 5000
"""Graphs between a stream's changes, so that alerts, refits and the page are soaked too."""


def graphs() -> Iterator[bytes]:
    """Eight services, and four sessions with ids of their own. Half of the streams have sessions only."""
    rng, sessions = np.random.default_rng(0), count()
    for index in count():
        stream, crowded = index % STREAMS, index // STREAMS // REGIME % 2
        ids = [f"session-{next(sessions)}" if node < 4 or stream % 2 else f"service-{node}" for node in range(12)]
        pairs = rng.integers(0, 12, (20 if crowded else 12, 2)).tolist()
        edges = [{"source": ids[one], "target": ids[other]} for one, other in pairs]
        graph = {"nodes": [{"id": one} for one in ids], "edges": edges}
        yield (
            json.dumps({"stream": f"s{stream}", "time": START + index // STREAMS * INTERVAL, **graph}).encode() + b"\n"
        )


def main(argv: list[str] | None = None) -> None:
    parser = parser_for(__doc__)
    fifth = 4_000 if parser.parse_args(argv).quick else 84_000
    feed, first = graphs(), None
    print("| Graphs | Changes | Resident memory, MB | Against the first row | State, MB |")
    print("|---:|---:|---:|---:|---:|")
    with daemon_on("socket") as (daemon, send):
        for step in range(1, 6):
            for _ in range(fifth // 1000):
                send(list(islice(feed, 1000)))
            send([marker(f"step{step}")])
            until(lambda: daemon.received(f"step{step}"), 1200, 0.5)  # noqa: B023
            memory = psutil.Process(daemon.process.pid).memory_info().rss
            first = first or memory
            state = sum(path.stat().st_size for path in (daemon.config.parent / "state").iterdir())
            changes = daemon.metric("events_total", type="change")
            figures = f"{changes:.0f} | {memory / 1e6:.0f} | {memory / first:.3f} | {state / 1e6:.0f}"
            print(f"| {step * fifth:,} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
