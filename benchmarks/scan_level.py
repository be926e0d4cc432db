"""How often `scan` reports a change in streams that have none, with and without its allowance for dependence."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.signal import lfilter

from benchmarks.common import parser_for
from graphcpm import Graph, scan
from graphcpm.monitor.graphs.graph import assemble

ALPHA, PERMUTATIONS = 0.05, 99
Rng = np.random.Generator


def numbers(rng: Rng, length: int, persistences: Sequence[float], freedom: float = 1000) -> np.ndarray:
    """An autoregression for each component, driven by Student's t."""
    parts = [lfilter([1], [1, -own], rng.standard_t(freedom, length + 100))[100:] for own in persistences]
    return np.column_stack(parts)


def edges(rng: Rng, length: int, persistence: float, nodes: int = 20) -> list[Graph]:
    ids, ends = [f"host-{node}.lan" for node in range(nodes)], np.array(np.triu_indices(nodes, 1))
    linked, graphs = rng.random(ends.shape[1]) < 0.2, []
    for _ in range(length):
        linked = np.where(rng.random(len(linked)) < persistence, linked, rng.random(len(linked)) < 0.2)
        graphs.append(assemble(ids, ends[:, linked]))
    return graphs


def rhythm(length: int, period: int) -> np.ndarray:
    return 3 * np.sin(2 * np.pi * np.arange(length) / period)[:, None]


STREAMS: dict[str, Callable[[Rng], Any]] = {
    "120 graphs, independent": lambda rng: edges(rng, 120, 0),
    "120 graphs, edges persist 20%": lambda rng: edges(rng, 120, 0.2),
    "120 graphs, edges persist 80%": lambda rng: edges(rng, 120, 0.8),
    "200 numbers, autocorrelation 0.9": lambda rng: numbers(rng, 200, [0.9]),
    "60 numbers, autocorrelation 0.5": lambda rng: numbers(rng, 60, [0.5]),
    "150 vectors, autocorrelation 0.7, heavy tails": lambda rng: numbers(rng, 150, [0.7] * 3, freedom=3),
    "200 vectors, one slow component of four": lambda rng: numbers(rng, 200, [0.9, 0, 0, 0]),
    "150 vectors, a random walk": lambda rng: numbers(rng, 150, [1.0] * 3),
    "150 vectors, period 24, autocorrelation 0.4": lambda rng: numbers(rng, 150, [0.4] * 2) + rhythm(150, 24),
}


def main(argv: list[str] | None = None) -> None:
    trials = 1 if parser_for(__doc__).parse_args(argv).quick else 400
    print(f"{trials} streams a row, at alpha = {ALPHA}.\n\n| Stream | Default | `ignore` |\n|---|---:|---:|")
    for row, (name, draw) in enumerate(STREAMS.items()):
        streams = [draw(np.random.default_rng([row, trial])) for trial in range(trials)]
        rates = [
            np.mean(
                [bool(scan(one, alpha=ALPHA, permutations=PERMUTATIONS, dependence=choice).changes) for one in streams]
            )
            for choice in ("auto", "ignore")
        ]
        print(f"| {name} | {rates[0]:.2f} | {rates[1]:.2f} |", flush=True)


if __name__ == "__main__":
    main()
