"""Node-link drawings of the graphs before and after a change. `layout` places the nodes when they are first shown."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from graphcpm.monitor.events import Finding
from graphcpm.monitor.explain.movements import Entry
from graphcpm.monitor.explain.stack import Stack
from graphcpm.monitor.explain.wording import name
from graphcpm.monitor.graphs.graph import COUNT, Graph

MOST_NODES = 48
_MOST_EDGES = 300
_LEGIBLE_NODES, _LEGIBLE_EDGES = 24, 40
_SLIGHT = 0.02
Picture = dict[str, Any]
Marks = dict[int, dict[str, Any]]


def identified_drawing(graphs: Sequence[Graph], split: int, entries: Sequence[Entry]) -> dict[str, Any] | None:
    """One picture of both sides, or None if it would be too crowded to read."""
    # As many graphs before as after, or the side with more would seem to have more edges.
    first = max(2 * split - len(graphs), 0)
    stack = Stack(graphs[first:])
    if len(stack.ids) > _LEGIBLE_NODES or stack.edges.items > _LEGIBLE_EDGES:
        return None
    return {"identified": True, "directed": stack.directed, "pictures": [_both_sides(stack, split - first, entries)]}


def anonymous_drawing(finding: Finding, rows: np.ndarray, split: int) -> dict[str, Any]:
    """A typical graph of each side, from among these rows of the finding."""
    pictures = []
    for side in (rows[:split], rows[split:]):
        typical = _typical(finding, side)
        pictures.append({"index": finding.first_index + typical, **_one_graph(finding.graphs[typical], finding)})
    return {"identified": False, "directed": any(finding.graphs[row].directed for row in rows), "pictures": pictures}


def _typical(finding: Finding, rows: np.ndarray) -> int:
    """The medoid among the graphs of medium size. Small graphs are near to all others, so they are left out."""
    sizes = np.array([len(finding.graphs[row].ids) for row in rows])
    low, high = np.quantile(sizes, [0.35, 0.65], method="nearest")
    middling = rows[(low <= sizes) & (sizes <= high)]
    return int(middling[(finding.distances[np.ix_(middling, rows)].astype(float) ** 2).sum(axis=1).argmin()])


def _busiest_part(pairs: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Up to `MOST_NODES` nodes: breadth first from the one of highest degree, and by degree within a level."""
    if len(degrees) <= MOST_NODES:
        return np.ones(len(degrees), bool)
    chosen = np.zeros(len(degrees), bool)
    while (room := MOST_NODES - chosen.sum()) > 0:
        ring = np.unique(pairs[chosen[pairs[:, 0]] != chosen[pairs[:, 1]]])
        ring = ring[~chosen[ring]]
        if not len(ring) and chosen.sum() >= MOST_NODES // 4:
            break
        ring = ring if len(ring) else np.where(chosen, -1, degrees).argmax(0, keepdims=True)
        chosen[ring[np.argsort(-degrees[ring], kind="stable")[:room]]] = True
    return chosen


def _marks(stack: Stack, entries: Sequence[Entry]) -> tuple[Marks, Marks]:
    """For nodes and for edges: how each one that the table names moved, and its ranks there."""
    on_nodes: Marks = {}
    on_edges: Marks = {}
    place = {node: at for at, node in enumerate(stack.ids)}
    for rank, entry in enumerate(entries, 1):
        mark = entry["movement"] if entry["movement"] in ("appeared", "vanished") else "shifted"
        ends = [place.get(entry[key], -1) for key in ("node", "source", "target") if key in entry]
        # Where everything moved a little, marking the few that moved most would wrongly suggest culprits.
        slight = rank > 1 and mark == "shifted" and entry["share"] < _SLIGHT
        if not entry["clear"] or slight or not ends or min(ends) < 0:
            continue
        marks, items = on_nodes, ends
        if len(ends) == 2:
            marks, items = on_edges, np.flatnonzero((stack.pairs == ends).all(axis=1)).tolist()
        for item in items:
            marks.setdefault(item, {"mark": mark, "ranks": []})["ranks"].append(rank)
    return on_nodes, on_edges


def _both_sides(stack: Stack, split: int, entries: Sequence[Entry]) -> Picture:
    """Each node and edge has the share of graphs that held it on each side, and its ranks in the table."""
    sides = np.array([split, len(stack.nodes.sizes) - split])
    node_rates, edge_rates = (np.column_stack(table.counts(split)) / sides for table in (stack.nodes, stack.edges))
    node_marks, edge_marks = _marks(stack, entries)
    return {
        "nodes": [
            {"label": name(node), "rates": node_rates[item].round(2).tolist(), **node_marks.get(item, {})}
            for item, node in enumerate(stack.ids)
        ],
        "edges": [
            {"ends": ends, "rates": edge_rates[item].round(2).tolist(), **edge_marks.get(item, {})}
            for item, ends in enumerate(stack.pairs.tolist())
        ],
        "all_nodes": len(stack.ids),
        "all_edges": stack.edges.items,
    }


def _one_graph(graph: Graph, finding: Finding) -> Picture:
    """Nodes show their first category, and sit at their first attribute that could be a position."""
    pairs = graph.edges[:, :COUNT]
    chosen = _busiest_part(pairs, np.bincount(pairs.ravel(), minlength=len(graph.ids)))
    rows = np.flatnonzero(chosen)
    nodes: list[dict[str, Any]] = [{"label": ""} for _ in rows]
    for attribute in reversed(finding.encoder.schema.nodes):
        if attribute.name in graph.node_attributes:
            column = graph.node_attributes[attribute.name].take(rows)
            if not attribute.units and attribute.recurs:
                for node, value in zip(nodes, column.values(), strict=True):
                    node["label"] = "" if value is None else name(value)
            elif column.numbers is not None and column.numbers.shape[1] in (2, 3) and np.isfinite(column.numbers).all():
                for node, (x, y, *_) in zip(nodes, column.numbers.clip(-1e150, 1e150).tolist(), strict=True):
                    node["at"] = [x, -y]  # a screen's y points down
    edges = (np.cumsum(chosen) - 1)[pairs[chosen[pairs].all(axis=1)][:_MOST_EDGES]].tolist()
    return {
        "nodes": nodes,
        "edges": [{"ends": ends} for ends in edges],
        "all_nodes": len(graph.ids),
        "all_edges": len(pairs),
    }
