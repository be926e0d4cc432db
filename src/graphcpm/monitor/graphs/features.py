"""Turns attributes into features, as a schema prescribes."""

import math
from collections.abc import Mapping

import numpy as np

from graphcpm.monitor.compiled import kernel, leaf
from graphcpm.monitor.graphs.columns import Column
from graphcpm.monitor.graphs.graph import COUNT, Graph
from graphcpm.monitor.graphs.hashing import shared_text_keys
from graphcpm.monitor.graphs.schema import Attribute, Features, Schema
from graphcpm.monitor.settings import GraphSettings

_FARTHEST = 1e9  # squares of this stay far from overflow, also in single precision
_MISSING = 1


@leaf
def _arcsinh(number: float) -> float:
    """Quicker than the C library's, which keeps every digit of a tiny result."""
    size = min(abs(number), 1e300)
    return math.copysign(np.log(size + (size if size > 1e8 else np.sqrt(size * size + 1))), number)


@kernel
def scale_numbers(numbers: np.ndarray, scales: np.ndarray, out: np.ndarray, first_slot: int) -> None:
    """`scales` has rows of floors, centres and units. A missing number leaves its entry of `out` unchanged."""
    for part in range(min(numbers.shape[1], scales.shape[1])):
        floor, centre, unit, slot = scales[0, part], scales[1, part], scales[2, part], np.uint64(first_slot + part)
        for row in range(len(numbers)):
            number = numbers[row, part]
            if not np.isnan(number):
                scaled = ((_arcsinh(number / floor) if floor > 0 else number) - centre) / unit
                out[row, slot] = min(max(scaled, -_FARTHEST), _FARTHEST)


@kernel
def _fill_numbers(
    numbers: np.ndarray, scales: np.ndarray, weight: float, keys: np.ndarray, values: np.ndarray, first_slot: int
) -> None:
    """A row with more or fewer numbers than expected also gets a label for its length, in the slot after them.

    Without it a missing number would pass for a typical one, and an extra one would go unseen.
    """
    scale_numbers(numbers, scales, values, first_slot)
    expected = scales.shape[1]
    for row in range(len(numbers)):
        length = 0
        for part in range(numbers.shape[1]):
            length += not np.isnan(numbers[row, part])
        if length != expected:
            keys[row, first_slot + expected], values[row, first_slot + expected] = _MISSING + length, weight


def scales_of(attribute: Attribute) -> np.ndarray:
    return np.array([attribute.floors, attribute.centres, np.divide(attribute.units, attribute.weight)], float)


def label_keys(column: Column, numbers_too: bool) -> np.ndarray | None:
    """A key for each row's label, and 0 for a row without one."""
    keys = None
    if column.codes is not None:
        keys = np.where(column.codes >= 0, shared_text_keys(column.labels)[column.codes], np.uint64(0))
    if numbers_too and column.numbers is not None:
        bits = (column.numbers + 0.0).view(np.uint64) * np.arange(1, 2 * column.numbers.shape[1], 2, dtype=np.uint64)
        numbered = np.where(np.isnan(column.numbers).all(axis=1), np.uint64(0), bits.sum(axis=1) + np.uint64(2))
        keys = numbered if keys is None else np.where(keys > 0, keys, numbered)
    return keys


@kernel
def _bare_rows(edges: np.ndarray, nodes: int, node_slots: int, edge_slots: int) -> tuple[np.ndarray, ...]:
    node_values, edge_values = np.zeros((nodes, node_slots)), np.zeros((len(edges), edge_slots))
    for node in range(nodes):
        node_values[node, 0] = 1.0
    for edge in range(len(edges)):
        count = edges[edge, COUNT]
        edge_values[edge, 0] = 1.0 if count == 1 else 1.0 + np.log(count)
    return np.zeros(node_values.shape, np.uint64), node_values, np.zeros(edge_values.shape, np.uint64), edge_values


class _SlotLayout:
    """The slots of a node or an edge: its existence, each attribute's numbers and label, and unknown attributes."""

    def __init__(self, attributes: tuple[Attribute, ...], settings: GraphSettings) -> None:
        self._settings = settings
        self._known = {attribute.name for attribute in attributes}
        self._attributes = []
        self.slot_names = [""]
        numbers: list[int] = []
        labels: list[int] = []
        for attribute in attributes:
            first, width = len(self.slot_names), len(attribute.units)
            self._attributes.append((attribute, first, first + width, scales_of(attribute)))
            numbers += range(first, first + width)
            labels += [first + width] if attribute.recurs else []
            self.slot_names += [attribute.name] * (width + 1)
        self.number_slots = np.array(numbers, np.int64)
        self.label_slots = np.array([*labels, len(self.slot_names)], np.int64)
        self.slot_names.append("")

    def fill(self, columns: Mapping[str, Column], keys: np.ndarray, values: np.ndarray) -> None:
        for attribute, first, label_slot, scales in self._attributes:
            column = columns.get(attribute.name)
            if attribute.units and column is not None and column.numbers is not None:
                _fill_numbers(column.numbers, scales, float(attribute.weight), keys, values, first)
            elif attribute.units:
                keys[:, label_slot], values[:, label_slot] = _MISSING, attribute.weight
            if column is not None and (labels := label_keys(column, not attribute.units)) is not None:
                np.copyto(keys[:, label_slot], labels, where=labels > 0)
                values[:, label_slot] = (keys[:, label_slot] > 0) * attribute.weight
        for name in columns:
            if name not in self._known and self._settings.uses(name):
                keys[:, -1] += shared_text_keys((name,))[0]
                values[:, -1] = 1.0


class Encoder:
    """Gives the `Features` of graphs. Of an attribute that is not in the schema, only its presence counts."""

    def __init__(self, schema: Schema, settings: GraphSettings) -> None:
        self.schema = schema
        self.settings = settings
        self.nodes = _SlotLayout(schema.nodes, settings)
        self.edges = _SlotLayout(schema.edges, settings)
        self._slots = len(self.nodes.slot_names), len(self.edges.slot_names)
        self._latest: tuple[Graph, Features] | None = None

    def __call__(self, graph: Graph) -> Features:
        latest = self._latest  # every view asks for the same graph in turn
        if latest is None or latest[0] is not graph:
            latest = self._latest = graph, self._encode(graph)
        return latest[1]

    def _encode(self, graph: Graph) -> Features:
        node_keys, node_values, edge_keys, edge_values = _bare_rows(graph.edges, len(graph.ids), *self._slots)
        if graph.node_attributes or self.schema.nodes:
            self.nodes.fill(graph.node_attributes, node_keys, node_values)
        if graph.edge_attributes or self.schema.edges:
            self.edges.fill(graph.edge_attributes, edge_keys, edge_values)
        return Features(graph.edges, graph.directed, node_keys, node_values, edge_keys, edge_values)
