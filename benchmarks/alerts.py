"""The CPU time of a step that raises an alert, during which a daemon's other streams wait."""

import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks.common import parser_for, table
from benchmarks.datasets import by_class
from benchmarks.sizing import mesh_observations
from graphcpm.adapters.common.records import Record
from graphcpm.adapters.page.live import LivePage
from graphcpm.adapters.pipeline import Pipeline
from graphcpm.adapters.settings.config import load_config
from graphcpm.monitor.events import Observation
from graphcpm.monitor.generators.block_model import BlockModel
from graphcpm.monitor.generators.regimes import with_changes
from graphcpm.monitor.graphs.convert import as_graph

BEFORE, AFTER = 300, 120
Feed = Callable[[int], Iterable[Observation]]


def blocks(seed: int) -> Iterator[Observation]:
    graphs = with_changes(BlockModel(seed=seed), [BEFORE], [{"inside": 0.25, "across": 0.15}])
    return (Observation(as_graph(graph), None) for graph in graphs)


def molecules(data: Path, name: str) -> Feed:
    def feed(seed: int) -> list[Observation]:
        random = np.random.default_rng(seed)
        return [
            Observation(graphs[at], None)
            for graphs, count in zip(by_class(data, name).values(), (BEFORE, AFTER), strict=True)
            for at in random.permutation(len(graphs))[:count]
        ]

    return feed


def first_alert(observations: Iterable[Observation], assignments: list[str]) -> tuple[float, str] | None:
    """Its seconds, with the live page's share, and its verdict among the graphs."""
    pipeline = Pipeline(load_config(None, assignments).geometry(), [LivePage()])
    for index, observation in enumerate(islice(observations, BEFORE + AFTER)):
        started = time.process_time()
        events = pipeline.feed(Record("s", *observation))
        seconds = time.process_time() - started
        for event in events:
            if event["type"] == "change" and index >= BEFORE:
                return seconds, event["graph_domain"]["verdict"]
    return None


def row(name: str, feed: Feed, assignments: list[str], trials: int) -> list[str]:
    first_alert(feed(0), assignments)  # loads the kernels
    alerts = list(filter(None, (first_alert(feed(seed), assignments) for seed in range(trials))))
    median = f"{1000 * np.median([seconds for seconds, _ in alerts]):.0f}" if alerts else ""
    return [name, median, f"{sum(verdict == 'change' for _, verdict in alerts)} of {len(alerts)}"]


def main(argv: list[str] | None = None) -> None:
    options = parser_for(__doc__).parse_args(argv)
    cases: list[tuple[str, Feed, list[str]]] = [
        ("Communities of 40 nodes blur", blocks, []),
        ("One call of 1,000 turns slow", lambda seed: mesh_observations(1000, seed, slow_from=BEFORE), []),
    ]
    for name in ("AIDS", "Mutagenicity") if options.data else ():
        feed = molecules(options.data, name)
        cases += [
            (f"{name} molecules", feed, []),
            ("With `max_distances = 20000`", feed, ["detector.max_distances=20000"]),
        ]
    rows = (row(*case, trials=2 if options.quick else 10) for case in cases)
    table(["Change", "Median ms", "`graph_domain` confirms it"], rows)


if __name__ == "__main__":
    main()
