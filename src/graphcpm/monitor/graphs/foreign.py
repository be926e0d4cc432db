"""Node-link documents from the objects of other libraries. Each is known by its shape, and none is imported."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphcpm.monitor.graphs.errors import GraphError

_END_COLUMNS = ("source", "target"), ("src", "dst"), ("from", "to")


@dataclass(frozen=True)
class _AttributeKey:
    """Names an attribute `id`, `source` or `target` without taking the place of the node's id or the edge's end."""

    name: str

    def __str__(self) -> str:
        return self.name


def foreign_document(value: Any) -> dict[str, Any] | None:
    """None unless this is a networkx, igraph or PyTorch Geometric graph, or a data frame."""
    if hasattr(value, "is_multigraph"):
        nodes = ((node, _keeping_id(node, attributes)) for node, attributes in value.nodes(data=True))
        return _document(value.is_directed(), nodes, value.edges(data=True))
    if hasattr(value, "get_edgelist"):
        return _from_igraph(value)
    if hasattr(value, "edge_types"):
        raise GraphError("a heterogeneous graph must be converted first, with to_homogeneous()")
    if hasattr(value, "edge_index"):
        return _from_geometric(value)
    return _from_edge_frame(value) if is_frame(value) else None


def is_frame(value: Any) -> bool:
    return hasattr(type(value), "columns") and (hasattr(value, "to_dicts") or hasattr(value, "to_dict"))


def is_foreign_graph(value: Any) -> bool:
    return any(hasattr(value, mark) for mark in ("is_multigraph", "get_edgelist", "edge_types", "tocoo")) or (
        hasattr(value, "edge_index") and not hasattr(value, "num_classes")  # a data set has the edges of all its graphs
    )


def own_attributes(value: Any) -> Mapping[str, Any]:
    """Those of a networkx or igraph graph as a whole."""
    if hasattr(value, "get_edgelist"):
        return {name: value[name] for name in value.attributes()}
    return value.graph if hasattr(value, "is_multigraph") else {}


def as_array(tensor: Any) -> np.ndarray:
    return np.asarray(tensor.detach().cpu() if hasattr(tensor, "detach") else tensor)


def without_blanks(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """pandas, R and igraph put NaN where a value is missing."""
    return {
        name: value
        for name, value in attributes.items()
        if not (isinstance(value, float | np.floating) and value != value)
    }


def _document(directed: bool, nodes: Iterable[Any], edges: Iterable[Any]) -> dict[str, Any]:
    return {
        "directed": directed,
        "nodes": [without_blanks(attributes) | {"id": node} for node, attributes in nodes],
        "edges": [_edge(*edge) for edge in edges],
    }


def _keeping_id(node: Any, attributes: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Some of networkx's readers repeat a node's name as its `id`, which is then no attribute."""
    if "id" not in attributes or str(attributes["id"]) == str(node):
        return attributes
    return {**attributes, _AttributeKey("id"): attributes["id"]}


def _edge(source: Any, target: Any, attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    edge = without_blanks(attributes)
    if "source" in edge or "target" in edge:
        given = {end: edge[end] for end in ("source", "target") if end in edge}
        # Some of networkx's readers repeat an edge's ends among its attributes.
        if len(given) < 2 or set(map(str, given.values())) != {str(source), str(target)}:
            edge |= {_AttributeKey(end): value for end, value in given.items()}
    edge["source"], edge["target"] = source, target
    return edge


def _from_igraph(graph: Any) -> dict[str, Any]:
    nodes = [vertex.attributes() for vertex in graph.vs]
    names = {node.get("name") for node in nodes}
    is_named = len(names) == len(nodes) and None not in names
    ids = [node.pop("name") for node in nodes] if is_named else list(range(len(nodes)))
    edges = ((ids[edge.source], ids[edge.target], edge.attributes()) for edge in graph.es)
    return _document(graph.is_directed(), zip(ids, nodes, strict=True), edges)


def _from_geometric(data: Any) -> dict[str, Any]:
    """It is undirected if it lists every edge both ways, with the same attributes."""
    ends = np.empty((2, 0), int) if data.edge_index is None else as_array(data.edge_index)
    if ends.ndim != 2 or len(ends) != 2 or ends.dtype.kind not in "iu":
        raise GraphError(f"edge_index must hold whole numbers of shape (2, edges), not {ends.dtype} {ends.shape}")
    sizes = [len(rows) for name in ("x", "pos") if (rows := getattr(data, name, None)) is not None]
    count = getattr(data, "num_nodes", None) or max([*sizes, int(ends.max(initial=-1)) + 1])
    nodes = _tensor_rows(data, {"x": "x", "pos": "pos"}, count)
    attributes = _tensor_rows(data, {"edge_attr": "edge_attr", "edge_weight": "weight"}, ends.shape[1])
    edges = list(zip(ends[0].tolist(), ends[1].tolist(), attributes, strict=True))
    directed = sorted((u, v, str(own)) for u, v, own in edges) != sorted((v, u, str(own)) for u, v, own in edges)
    return _document(directed, enumerate(nodes), (edge for edge in edges if directed or edge[0] <= edge[1]))


def _tensor_rows(data: Any, names: Mapping[str, str], count: int) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = [{} for _ in range(count)]
    for field, name in names.items():
        if (tensor := getattr(data, field, None)) is not None:
            if len(tensor) != count:
                raise GraphError(f"{field} has {len(tensor)} rows, and needs {count}")
            for row, value in zip(rows, as_array(tensor).tolist(), strict=True):
                row[name] = value
    return rows


def _from_edge_frame(frame: Any) -> dict[str, Any]:
    columns = {str(name).lower(): name for name in frame.columns}
    ends = next(([columns[u], columns[v]] for u, v in _END_COLUMNS if u in columns and v in columns), None)
    if ends is None:
        raise GraphError(
            "a data frame needs the columns source and target, or the same labels on its rows and columns; "
            "for a log or a signal, use read_graphs(frame, snapshot=...) or read_graphs(frame, clip=...)"
        )
    rows = map(without_blanks, frame.to_dicts() if hasattr(frame, "to_dicts") else frame.to_dict("records"))
    return _document(True, (), ((row.pop(ends[0], None), row.pop(ends[1], None), row) for row in rows))
