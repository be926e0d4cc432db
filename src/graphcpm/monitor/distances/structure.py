"""A distance that ignores ids and takes time linear in the edges: counts of small neighbourhoods."""

import numpy as np

from graphcpm.monitor.compiled import kernel
from graphcpm.monitor.distances.sparse import SparseVectors
from graphcpm.monitor.graphs.features import Encoder
from graphcpm.monitor.graphs.graph import SOURCE, TARGET, Graph
from graphcpm.monitor.graphs.hashing import mix

_LABEL, _DEGREE, _LINK, _NEIGHBOURHOOD, _NODE_NUMBER, _EDGE_NUMBER, _OUT, _IN = (np.uint64(tag) for tag in range(8))
_WIDEST_NEIGHBOURHOOD = 6  # larger ones hardly ever recur, so counting them would only add noise
_BIN_WIDTH = 3.0
_NEAR_BINS = 16  # on either side of 0; nearly all numbers fall in these, which are added up without hashing


@kernel
def _labels(keys: np.ndarray, slots: np.ndarray) -> np.ndarray:
    labels = np.zeros(len(keys), np.uint64)
    for row in range(len(keys)):
        for slot in slots:
            if keys[row, slot]:
                labels[row] += mix(np.uint64(slot), keys[row, slot])
    return labels


@kernel
def _histogram(
    tag: np.uint64, values: np.ndarray, slots: np.ndarray, keys: np.ndarray, amounts: np.ndarray, filled: int
) -> int:
    """Each number is shared between its two nearest bins, so that a small shift makes a small distance."""
    for slot in slots:
        slot_key, near = mix(tag, np.uint64(slot)), np.zeros(2 * _NEAR_BINS)
        for row in range(len(values)):
            place = values[row, slot] / _BIN_WIDTH
            below = np.floor(place)
            for number, share in ((np.int64(below), 1 - (place - below)), (np.int64(below) + 1, place - below)):
                if -_NEAR_BINS <= number < _NEAR_BINS:
                    near[np.uint64(number + _NEAR_BINS)] += share
                elif share > 0:
                    keys[filled], amounts[filled] = mix(slot_key, np.uint64(number)), share
                    filled += 1
        for position, total in enumerate(near):
            if total > 0:
                keys[filled], amounts[filled] = mix(slot_key, np.uint64(position - _NEAR_BINS)), total
                filled += 1
    return filled


@kernel
def _degree_class(degree: int) -> np.uint64:
    return np.uint64(degree if degree < 8 else int(4 * np.log2(degree)) - 4)


@kernel
def _occurrences(
    edges: np.ndarray,
    directed: bool,
    node_keys: np.ndarray,
    node_values: np.ndarray,
    edge_keys: np.ndarray,
    edge_values: np.ndarray,
    node_label_slots: np.ndarray,
    node_number_slots: np.ndarray,
    edge_label_slots: np.ndarray,
    edge_number_slots: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    nodes = len(node_keys)
    room = nodes * (3 + 2 * len(node_number_slots)) + len(edges) * (1 + 2 * len(edge_number_slots))
    keys, amounts = np.empty(room, np.uint64), np.empty(room)
    labels, edge_labels = _labels(node_keys, node_label_slots), _labels(edge_keys, edge_label_slots)
    around, degrees = np.zeros(nodes, np.uint64), np.zeros(nodes, np.int64)
    filled = 0
    for edge in range(len(edges)):
        source, target = edges[edge, SOURCE], edges[edge, TARGET]
        label = edge_labels[edge] + np.uint64(source == target)
        leaving = mix(label + _OUT, labels[target])
        arriving = mix(label + (_IN if directed else _OUT), labels[source])
        around[source] += leaving
        around[target] += arriving
        degrees[source] += 1
        degrees[target] += 1
        key = mix(_LINK, leaving + arriving)
        if filled and keys[filled - 1] == key:
            amounts[filled - 1] += edge_values[edge, 0]
        else:
            keys[filled], amounts[filled] = key, edge_values[edge, 0]
            filled += 1
    amounts[filled : filled + 3 * nodes] = 1.0
    for node in range(nodes):
        keys[filled] = mix(_LABEL, labels[node])
        keys[filled + 1] = mix(mix(_DEGREE, labels[node]), _degree_class(degrees[node]))
        filled += 2
        if degrees[node] <= _WIDEST_NEIGHBOURHOOD:
            keys[filled] = mix(mix(_NEIGHBOURHOOD, labels[node]), around[node])
            filled += 1
    filled = _histogram(_NODE_NUMBER, node_values, node_number_slots, keys, amounts, filled)
    filled = _histogram(_EDGE_NUMBER, edge_values, edge_number_slots, keys, amounts, filled)
    return keys[:filled], amounts[:filled]


def occurrences(graph: Graph, encode: Encoder) -> tuple[np.ndarray, np.ndarray]:
    """A key and an amount for each label, degree, labelled link, Weisfeiler-Lehman neighbourhood and number's bin."""
    nodes, edges = encode.nodes, encode.edges
    return _occurrences(*encode(graph), nodes.label_slots, nodes.number_slots, edges.label_slots, edges.number_slots)


class StructureView:
    """The Euclidean distance between the square roots of the counts of `occurrences`."""

    def __init__(self, capacity: int) -> None:
        self._vectors = SparseVectors(capacity, roots=True)

    def push(self, slot: int, graph: Graph, encode: Encoder) -> np.ndarray:
        return self._vectors.push(slot, *occurrences(graph, encode))
