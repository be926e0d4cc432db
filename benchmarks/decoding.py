"""From JSON lines to graphs, in CPU time: beside `json.loads` alone, and with the compiled scanner turned off."""

import json
from collections import deque
from collections.abc import Callable
from itertools import islice
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.common import parser_for
from benchmarks.edge_log import START, least_cpu_seconds
from graphcpm.adapters.common.records import Origin, Record
from graphcpm.adapters.formats.intake import Intake
from graphcpm.adapters.formats.json.graph_scan import GraphScanner
from graphcpm.adapters.pipeline import Pipeline
from graphcpm.adapters.settings.config import load_config
from graphcpm.monitor.generators.delaunay import DelaunayGraphs

rng = np.random.default_rng(0)


def service_mesh(edges: int, count: int, errors_if_any: bool = False) -> list[dict[str, Any]]:
    """The same edges in every graph, with a timestamp and noisy measurements."""
    nodes = edges // 3
    pairs = zip(*np.divmod(rng.choice(nodes * nodes, edges, replace=False), nodes), strict=True)
    mesh = {"directed": True, "nodes": [{"id": f"n{node}"} for node in range(nodes)]}
    calls = [{"source": f"n{a}", "target": f"n{b}"} for a, b in pairs]

    def measured(edge: dict[str, Any]) -> dict[str, Any]:
        errors = int(rng.poisson(0.1))
        numbers = {"calls": int(rng.poisson(200)), "latency_ms": round(rng.lognormal(3, 0.2), 3)}
        return edge | numbers | ({"errors": errors} if errors or not errors_if_any else {})

    return [mesh | {"time": START + 60 * at, "edges": list(map(measured, calls))} for at in range(count)]


def measure(graphs: list[dict[str, Any]], repeats: int) -> list[float]:
    """Seconds for `json.loads`, for decoding, for decoding without the scanner, and for detection."""
    lines = [json.dumps({"stream": "s", **graph}) for graph in graphs]
    chunks = ["".join(f"{line}\n" for line in lines[at : at + 100]).encode() for at in range(0, len(lines), 100)]
    intake = Intake(load_config())

    def decode() -> None:
        for chunk in chunks:
            assert all(isinstance(item, Record) for item in intake.feed(chunk, Origin("feed", 1)))

    def decode_plainly() -> None:
        with patch.object(GraphScanner, "read", lambda *_: None):
            decode()

    records = [item for chunk in chunks for item in intake.feed(chunk, Origin("feed", 1)) if isinstance(item, Record)]

    def detect() -> None:
        deque(map(Pipeline(load_config().geometry()).feed, records), maxlen=0)

    reading = least_cpu_seconds([lambda: deque(map(json.loads, lines), maxlen=0), decode, decode_plainly], repeats)
    return [*reading, *least_cpu_seconds([detect], 2)]  # the first run may load kernels


def main(argv: list[str] | None = None) -> None:
    parser = parser_for(__doc__)
    quick = parser.parse_args(argv).quick
    count = 50 if quick else 1000
    cases: dict[str, Callable[[], list[dict[str, Any]]]] = {
        "A service mesh of 60 edges": lambda: service_mesh(60, count),
        "A service mesh of 1,000 edges": lambda: service_mesh(1000, count // 2),
        "The same, with `errors` only where there are any": lambda: service_mesh(1000, count // 2, True),
        "7-node Delaunay graphs": lambda: list(islice(DelaunayGraphs(), count)),
    }
    ratios = "Decoding / json.loads | Without the scanner / with it | The same, with detection"
    print(f"| Graphs | µs per graph | ns per edge | {ratios} |\n|---|{'---:|' * 5}")
    for name, make in cases.items():
        graphs = make()
        alone, decoding, plain, detection = measure(graphs, 2 if quick else 3)
        per_graph, per_edge = decoding / len(graphs), decoding / sum(len(graph["edges"]) for graph in graphs)
        whole = f"{(plain + detection) / (decoding + detection):.2f}"
        gains = f"{decoding / alone:.2f} | {plain / decoding:.2f} | {whole}"
        print(f"| {name} | {per_graph * 1e6:,.0f} | {per_edge * 1e9:,.0f} | {gains} |", flush=True)


if __name__ == "__main__":
    main()
