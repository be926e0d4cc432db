"""Distances between graphs that are embedded as points."""

import numpy as np

from graphcpm.monitor.compiled import kernel, vector_kernel
from graphcpm.monitor.distances.view import FARTHEST, Embedding
from graphcpm.monitor.graphs.convert import POINT_ATTRIBUTE
from graphcpm.monitor.graphs.features import Encoder, scale_numbers, scales_of
from graphcpm.monitor.graphs.graph import Graph
from graphcpm.monitor.graphs.schema import Attribute

_LENGTH_STEP = 4.0  # times the usual scatter of vectors, so that one of another length is unlike all of them
DECIDING_GRAPHS = 3


@vector_kernel
def _measure(slot: int, points: np.ndarray, out: np.ndarray) -> None:
    squares = np.zeros(len(out))
    for part in range(len(points)):
        row, here = points[part], points[part, slot]
        for other in range(len(out)):
            squares[other] += (row[other] - here) ** 2
    for other in range(len(out)):
        out[other] = np.sqrt(np.float32(min(squares[other], FARTHEST**2)))


@kernel
def _place(slot: int, numbers: np.ndarray, scales: np.ndarray, points: np.ndarray) -> None:
    point, expected = np.zeros((1, len(points))), scales.shape[1]
    scale_numbers(numbers[:1], scales, point, 0)
    point[0, expected] = (numbers.shape[1] - expected) * _LENGTH_STEP * np.sqrt(expected)
    for part in range(len(points)):
        points[part, slot] = point[0, part]


class PointView:
    """The Euclidean distance after an embedding. `points` has a column for each slot.

    The length that two of the first three vectors share is required of all later ones. If the first two differ,
    either may be the faulty one, so both are kept and the shorter is padded with zeros.
    """

    def __init__(self, capacity: int, embedding: Embedding) -> None:
        self._embedding = embedding
        self._out = np.zeros(capacity, np.float32)
        self._lengths: list[int] = []
        self.points = np.zeros((0, capacity))

    def push(self, slot: int, graph: Graph, encode: Encoder) -> np.ndarray:
        point = np.asarray(self._embedding(graph), float).ravel()
        if not len(point) or not np.isfinite(point).all():
            raise ValueError(f"An embedding must return finite numbers, and returned {point}.")
        self._check_length(len(point))
        if len(point) > len(self.points):
            self.points = np.pad(self.points, ((0, len(point) - len(self.points)), (0, 0)))
        self.points[: len(point), slot] = np.clip(point, -FARTHEST, FARTHEST)
        self.points[len(point) :, slot] = 0
        _measure(slot, self.points, self._out)
        return self._out

    def _check_length(self, length: int) -> None:
        if len(self._lengths) < 2:
            self._lengths.append(length)
        elif length in self._lengths:
            self._lengths = [length, length]
        else:
            raise ValueError(
                "An embedding must return as many numbers for every graph, "
                f"and returned {length} for this one and {self._lengths[-1]} for the one before."
            )


class VectorView(PointView):
    """For streams of plain vectors, which are their own embedding. A last coordinate tells their lengths apart."""

    def __init__(self, capacity: int, attribute: Attribute) -> None:
        self._scales = scales_of(attribute)
        self._out = np.zeros(capacity, np.float32)
        self.points = np.zeros((len(attribute.units) + 1, capacity))

    def push(self, slot: int, graph: Graph, encode: Encoder) -> np.ndarray:
        column = graph.node_attributes.get(POINT_ATTRIBUTE)
        # A graph without the vector is far from all that have it.
        numbers = None if column is None else column.numbers
        if numbers is None:
            numbers = np.full((1, self._scales.shape[1]), -1e300)
        _place(slot, numbers, self._scales, self.points)
        _measure(slot, self.points, self._out)
        return self._out
