"""Two days of 1,000 edges from a real Prometheus, beside the time that Prometheus takes to answer the same queries."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import parser_for, table
from graphcpm.adapters.settings.input import RecordLimits
from graphcpm.adapters.settings.prometheus import PrometheusSourceSettings
from graphcpm.adapters.sources.prometheus.reader import instants_between
from graphcpm.adapters.sources.prometheus.replay import read_history
from tests.support.prometheus import PrometheusServer, backfill, counter

START = 1_767_225_600
SCRAPE = 150  # seconds; a shorter one adds to Prometheus's time alone


def service_graph(edges: int, seconds: int) -> Iterator[str]:
    """Steady traffic, as OpenTelemetry's connector exports it. One edge in ten has failures."""
    rng = np.random.default_rng(0)
    for edge in range(edges):
        labels = {"client": f"s{edge // 5}", "server": f"s{edge // 5 + 1 + edge % 5}"}
        calls = rng.poisson(10 ** rng.uniform(1, 3), seconds // SCRAPE)
        spent = rng.gamma(4 * calls, 10 ** rng.uniform(-2.5, -0.5) / 4)
        metrics = {"total": calls, "client_seconds_count": calls, "client_seconds_sum": spent}
        if edge % 10 == 0:
            metrics["failed_total"] = rng.binomial(calls, 0.01)
        for metric, increments in metrics.items():
            yield counter(f"traces_service_graph_request_{metric}", labels, increments, START + 7, SCRAPE)


def costs(work: Callable[[], str], server: PrometheusServer) -> list[str]:
    """Seconds on the clock, then CPU seconds of each side, which other load on the machine hardly affects."""

    def counters() -> np.ndarray:
        return np.array([time.perf_counter(), server.cpu_seconds, sum(os.times()[:4])])

    before = counters()
    result = work()
    clock, theirs, ours = counters() - before
    return [result, f"{clock:.1f}", f"{theirs:.1f}", f"{ours:.1f}", f"{ours / theirs:.2f}"]


def measure(server: PrometheusServer, end: int) -> None:
    settings = PrometheusSourceSettings.model_validate({"type": "prometheus", "url": server.url, "preset": "otel"})
    instants = instants_between(START + 900, end, settings.every)

    def read(instants: range = instants) -> str:
        graphs = sum(1 for _ in read_history("prometheus", settings, RecordLimits(), instants, print))
        return f"Reading {graphs:,} graphs"

    def replay(instants: range = instants) -> str:
        words = ["--prometheus", server.url, "--preset", "otel", "--from", str(instants[0]), "--to", str(instants[-1])]
        done = subprocess.run([sys.executable, "-m", "graphcpm", "replay", *words], check=True, capture_output=True)
        alarms = sum(json.loads(line)["type"] == "change" for line in done.stdout.splitlines())
        return f"`graphcpm replay`, with {alarms} false alarms"

    read(instants[:1]), replay(instants[:100])  # compiles the kernels
    header = ["Work", "Seconds", "CPU of Prometheus", "CPU of graphcpm", "graphcpm / Prometheus"]
    table(header, (costs(work, server) for work in (read, replay)))


def main(argv: list[str] | None = None) -> None:
    edges, days = (100, 1) if parser_for(__doc__).parse_args(argv).quick else (1000, 2)
    with tempfile.TemporaryDirectory() as folder:
        backfill(Path(folder), service_graph(edges, days * 86_400))
        with PrometheusServer(Path(folder)) as server:
            measure(server, START + days * 86_400)


if __name__ == "__main__":
    main()
