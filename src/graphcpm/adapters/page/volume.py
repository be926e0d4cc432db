"""How much a graph carries: its calls, or another amount such as bytes, and otherwise its rows."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from graphcpm.monitor.graphs.graph import Graph
from graphcpm.monitor.series.measures import counts_calls, numbers_of, quantity_of, rows_of
from graphcpm.monitor.settings import GraphSettings

_LARGEST = 1e150  # so that no sum overflows


def volume_attribute(graph: Graph) -> str | None:
    return _first_amount(tuple(name for name, column in graph.edge_attributes.items() if column.numbers is not None))


@lru_cache(maxsize=256)
def _first_amount(names: tuple[str, ...]) -> str | None:
    fraction = np.array([0.5])  # not a whole number, so only the name can make it an amount
    amounts = [name for name in names if quantity_of(name, fraction, False, GraphSettings()).scale == "amount"]
    return min(amounts, key=lambda name: (not counts_calls(name), name), default=None)


def traffic_of(graph: Graph, attribute: str | None) -> np.ndarray:
    """Each edge's value of this attribute, or its number of rows if the attribute is None."""
    return np.fmin(np.fmax(numbers_of(graph, False, attribute), 0) if attribute else rows_of(graph), _LARGEST)


def stacked_traffic(graphs: Sequence[Graph]) -> tuple[str | None, np.ndarray]:
    """The attribute that measures these graphs' traffic, and its values on all their edges, concatenated."""
    attribute = next(filter(None, map(volume_attribute, graphs)), None)
    return attribute, np.concatenate([traffic_of(graph, attribute) for graph in graphs])
