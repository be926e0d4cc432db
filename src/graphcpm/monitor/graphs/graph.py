"""The attributed graph."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from hashlib import blake2b
from types import MappingProxyType
from typing import Any

import msgspec
import numpy as np

from graphcpm.monitor.compiled import kernel
from graphcpm.monitor.graphs.columns import Column
from graphcpm.monitor.graphs.errors import GraphError

NO_COLUMNS: Mapping[str, Column] = MappingProxyType({})
SOURCE, TARGET, COUNT = range(3)
_FORMAT = 1


class Graph:
    """An immutable attributed graph, stored so that the order of its input leaves no trace.

    Build one with `as_graph`. `ids` are sorted text. `edges` has one sorted row of source position, target position
    and count for each linked pair: parallel edges are one edge with a count, summed numbers and joined labels. A
    self-loop is an edge like any other.
    """

    __slots__ = ("_digest", "directed", "edge_attributes", "edges", "ids", "node_attributes")
    ids: tuple[str, ...]
    edges: np.ndarray
    directed: bool
    node_attributes: Mapping[str, Column]
    edge_attributes: Mapping[str, Column]
    _digest: bytes

    def __init__(
        self,
        ids: tuple[str, ...],
        edges: np.ndarray,
        directed: bool = False,
        node_attributes: Mapping[str, Column] = NO_COLUMNS,
        edge_attributes: Mapping[str, Column] = NO_COLUMNS,
    ) -> None:
        edges.setflags(write=False)
        assign = object.__setattr__
        assign(self, "ids", ids)
        assign(self, "edges", edges)
        assign(self, "directed", directed)
        assign(self, "node_attributes", MappingProxyType(node_attributes) if node_attributes else NO_COLUMNS)
        assign(self, "edge_attributes", MappingProxyType(edge_attributes) if edge_attributes else NO_COLUMNS)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A Graph cannot be changed once it is built.")

    @property
    def node_count(self) -> int:
        return len(self.ids)

    @property
    def edge_count(self) -> int:
        """Parallel edges count one each."""
        return int(self.edges[:, COUNT].sum())

    @property
    def digest(self) -> bytes:
        """A fingerprint of the content, which sorts graphs independently of their order of arrival."""
        if not hasattr(self, "_digest"):
            object.__setattr__(self, "_digest", blake2b(self.to_bytes(), digest_size=16).digest())
        return self._digest

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Graph) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<Graph: {self.node_count} nodes, {self.edge_count} {'directed ' if self.directed else ''}edges>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Graph.from_bytes, (self.to_bytes(),)

    def to_node_link(self) -> dict[str, Any]:
        """Node-link JSON that builds this graph again.

        The format keeps a node's `id` and an edge's `source`, `target` and `multiplicity` for itself. An attribute
        with such a name gets an underscore added: `source_`.
        """
        nodes = [{"id": name} for name in self.ids]
        edges = [
            {"source": self.ids[source], "target": self.ids[target], **({"multiplicity": count} if count > 1 else {})}
            for source, target, count in self.edges.tolist()
        ]
        _add_attributes(nodes, self.node_attributes, reserved={"id"})
        _add_attributes(edges, self.edge_attributes, reserved={"source", "target", "multiplicity"})
        return {"directed": self.directed, "nodes": nodes, "edges": edges}

    def to_networkx(self) -> Any:
        """Parallel edges become one edge with a `multiplicity`."""
        import networkx  # slow to import, and seldom needed

        rows = self.edges.tolist()
        nodes: list[dict[str, Any]] = [{} for _ in self.ids]
        edges = [{"multiplicity": count} if count > 1 else {} for _, _, count in rows]
        _add_attributes(nodes, self.node_attributes, reserved=set())
        _add_attributes(edges, self.edge_attributes, reserved={"multiplicity"})
        graph = networkx.DiGraph() if self.directed else networkx.Graph()
        graph.add_nodes_from(zip(self.ids, nodes, strict=True))
        graph.add_edges_from(
            (self.ids[row[SOURCE]], self.ids[row[TARGET]], edge) for row, edge in zip(rows, edges, strict=True)
        )
        return graph

    def to_bytes(self) -> bytes:
        """The stored form: a MessagePack array that starts with its version. Arrays are little-endian."""
        edges = self.edges.astype("<i4", copy=False).tobytes()
        columns = _pack(self.node_attributes), _pack(self.edge_attributes)
        return msgspec.msgpack.encode((_FORMAT, self.ids, self.directed, edges, *columns))

    @staticmethod
    def from_bytes(stored: bytes) -> "Graph":
        try:
            version, spelled, directed, packed, node_columns, edge_columns = _decode_graph(stored)
            if version != _FORMAT:
                raise ValueError(f"its format version is {version}, and this release reads {_FORMAT}")
            ids, edges = _shared_ids(bytes(spelled)), np.frombuffer(packed, "<i4").reshape(-1, 3)
            if not _ends_are_within(edges, len(ids)):
                raise ValueError("an edge ends outside it")
            columns = _unpack(node_columns, len(ids)), _unpack(edge_columns, len(edges))
        except (ValueError, TypeError) as error:
            raise GraphError(f"a stored graph cannot be read: {error}") from None
        return Graph(ids, edges, directed, *columns)


_decode_graph = msgspec.msgpack.Decoder(tuple[int, msgspec.Raw, Any, bytes, list[Any], list[Any]]).decode
# A stream's graphs mostly have the same ids. Sharing them saves memory, and the time to decode and hash them.
_shared_ids = lru_cache(maxsize=8)(msgspec.msgpack.Decoder(tuple[str, ...]).decode)


@kernel
def _ends_are_within(edges: np.ndarray, nodes: int) -> bool:
    within = True
    for edge in range(len(edges)):
        within &= 0 <= edges[edge, SOURCE] < nodes and 0 <= edges[edge, TARGET] < nodes
    return within


def _add_attributes(rows: Sequence[dict[str, Any]], columns: Mapping[str, Column], reserved: set[str]) -> None:
    for name, column in columns.items():
        key = name
        while key in reserved or (key != name and key in columns):
            key += "_"
        for row, value in zip(rows, column.values(), strict=True):
            if value is not None:
                row[key] = value


def bytes_in_window(graph: Graph) -> int:
    """Roughly what a window spends on this graph: itself, and its features in each view."""
    columns = (*graph.node_attributes.values(), *graph.edge_attributes.values())
    values = sum(array.size for column in columns for array in (column.numbers, column.codes) if array is not None)
    return 500 + 60 * len(graph.ids) + 24 * len(graph.edges) + 20 * values


def _pack(columns: Mapping[str, Column]) -> list[Any]:
    return [
        (
            name,
            None if column.numbers is None else (column.numbers + 0.0).astype("<f8", copy=False).tobytes(),
            None if column.codes is None else column.codes.astype("<i4", copy=False).tobytes(),
            column.labels,
        )
        for name, column in sorted(columns.items())
    ]


def _unpack(packed: list[Any], rows: int) -> dict[str, Column]:
    return {
        name: Column(
            None if numbers is None else np.frombuffer(numbers, "<f8").reshape(rows, -1),
            None if codes is None else np.frombuffer(codes, "<i4").reshape(rows),
            tuple(labels),
        )
        for name, numbers, codes, labels in packed
    }


@kernel
def _stable_order(keys: np.ndarray, order: np.ndarray, bound: int) -> np.ndarray:
    starts = np.zeros(bound + 1, np.int64)
    for key in keys:
        starts[key + 1] += 1
    for key in range(bound):
        starts[key + 1] += starts[key]
    result = np.empty(len(order), np.int64)
    for row in order:
        result[starts[keys[row]]] = row
        starts[keys[row]] += 1
    return result


@kernel
def _distinct_edges(ends: np.ndarray, nodes: int, directed: bool) -> tuple[np.ndarray, np.ndarray]:
    """The sorted rows of `Graph.edges`, and the row that each given edge went into. Linear time."""
    given = ends.shape[1]
    sources, targets, order = np.empty(given, np.int64), np.empty(given, np.int64), np.empty(given, np.int64)
    for edge in range(given):
        source, target = ends[SOURCE, edge], ends[TARGET, edge]
        sources[edge] = source if directed else min(source, target)
        targets[edge] = target if directed else max(source, target)
        order[edge] = edge
    order = _stable_order(sources, _stable_order(targets, order, nodes), nodes)
    groups = np.empty(given, np.int64)
    last, previous = -1, -1
    for row in order:
        pair = sources[row] * nodes + targets[row]
        last += pair != previous
        groups[row], previous = last, pair
    edges = np.zeros((last + 1, 3), np.int32)
    for edge in range(given):
        edges[groups[edge], SOURCE] = sources[edge]
        edges[groups[edge], TARGET] = targets[edge]
        edges[groups[edge], COUNT] += 1
    return edges, groups


def assemble(
    ids: Sequence[str],
    ends: np.ndarray,
    directed: bool = False,
    node_attributes: Mapping[str, Column] = NO_COLUMNS,
    edge_attributes: Mapping[str, Column] = NO_COLUMNS,
    counts: np.ndarray | None = None,
    *,
    ids_sorted: bool = False,
) -> Graph:
    """A graph from distinct ids and a (2, edges) array of source and target positions among them, in any order."""
    ends = np.ascontiguousarray(ends, np.int64)
    if not ids_sorted:
        order = np.array(sorted(range(len(ids)), key=ids.__getitem__), np.int64)
        ends = np.argsort(order)[ends]
        ids = [ids[position] for position in order.tolist()]
        node_attributes = {name: column.take(order) for name, column in node_attributes.items()}
    edges, groups = _distinct_edges(ends, len(ids), directed)
    if counts is not None:
        edges[:, COUNT] = np.minimum(np.bincount(groups, counts, len(edges)), np.iinfo(np.int32).max)
    if edge_attributes and len(edges) == len(groups):
        rows = np.empty_like(groups)
        rows[groups] = np.arange(len(groups))
        edge_attributes = {name: column.take(rows) for name, column in edge_attributes.items()}
    elif edge_attributes:
        edge_attributes = {name: column.merge(groups, len(edges)) for name, column in edge_attributes.items()}
    return Graph(tuple(ids), edges, directed, node_attributes, edge_attributes)
