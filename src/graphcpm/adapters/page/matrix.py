"""A broad change as two adjacency matrices of the busiest nodes, which stay readable however dense the graph is."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from graphcpm.adapters.page.volume import stacked_traffic
from graphcpm.monitor.explain.movements import Entry
from graphcpm.monitor.explain.stack import Stack
from graphcpm.monitor.explain.wording import name
from graphcpm.monitor.graphs.graph import Graph

MOST_ROWS = 20
_NUMERIC_MEASURES = ("amount", "level", "typical")


def matrices(graphs: Sequence[Graph], split: int, entries: Sequence[Entry]) -> dict[str, Any] | None:
    """`sides` hold the cells before and after, row by row, with None where there is no edge."""
    stack = Stack(graphs)
    if not stack.edges.items:
        return None
    traffic_name, traffic = stacked_traffic(graphs)
    measure, means = _edge_means(stack, split, entries, traffic, traffic_name)
    busyness = np.bincount(stack.pairs.ravel(), np.bincount(stack.edges.item, traffic).repeat(2), len(stack.ids))
    named = {entry[key] for entry in entries if entry["clear"] for key in ("node", "source", "target") if key in entry}
    nodes = np.lexsort((-busyness, np.array([node not in named for node in stack.ids])))[:MOST_ROWS]
    row_of = np.full(len(stack.ids), -1)
    row_of[nodes] = np.arange(len(nodes))
    inside = (row_of[stack.pairs] >= 0).all(axis=1)
    if not inside.any():
        return None
    rows, columns = row_of[stack.pairs[inside]].T
    cells = np.full((2, len(nodes), len(nodes)), np.nan)
    cells[:, rows, columns] = means[:, inside]
    if not stack.directed:
        cells[:, columns, rows] = means[:, inside]
    order = _by_community(np.nan_to_num(np.abs(cells[0])))
    return {
        "measure": measure,
        "directed": stack.directed,
        "labels": [name(stack.ids[node]) for node in nodes[order]],
        "all_nodes": len(stack.ids),
        "sides": [
            [float(f"{cell:.3g}") if np.isfinite(cell) else None for cell in side[np.ix_(order, order)].ravel()]
            for side in cells
        ],
    }


def _edge_means(
    stack: Stack, split: int, entries: Sequence[Entry], traffic: np.ndarray, traffic_name: str | None
) -> tuple[str, np.ndarray]:
    """The name of what the cells show, and its mean on each edge before and after: the lead attribute, or traffic."""
    lead = entries[0] if entries else {}
    attribute, component = lead.get("attribute", ""), lead.get("component", 0)
    numbers = stack.edges.numbers(attribute)
    values, measure, is_level = traffic, f"{name(traffic_name or 'rows')} per graph", False
    if component < numbers.shape[1] and attribute != "multiplicity" and lead.get("measure") in _NUMERIC_MEASURES:
        is_level = lead["measure"] != "amount"
        values, measure = numbers[:, component], name(attribute) + " per graph" * (not is_level)
    means = np.full((2, stack.edges.items), np.nan)
    for side, graph_count in enumerate((split, len(stack.edges.sizes) - split)):
        chosen = ((stack.edges.owner >= split) == side) & ~np.isnan(values)
        items = stack.edges.item[chosen]
        rows = np.bincount(items, stack.multiplicity[chosen], stack.edges.items)
        sums = np.bincount(items, values[chosen].clip(-1e150, 1e150), stack.edges.items)
        np.divide(sums, rows if is_level else graph_count, out=means[side], where=rows > 0)
    return measure, means


def _by_community(weights: np.ndarray) -> np.ndarray:
    """The order of the Fiedler vector, which puts closely linked nodes next to each other."""
    linked = np.sqrt((weights + weights.T) / (weights.max() or 1)) + 0.01  # the constant keeps the graph connected
    scale = linked.sum(axis=1) ** -0.5
    vectors = np.linalg.eigh(scale[:, None] * linked * scale)[1]
    return np.argsort(scale * vectors[:, max(len(weights) - 2, 0)], kind="stable")
