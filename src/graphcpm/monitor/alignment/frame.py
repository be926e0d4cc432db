"""Numbers the nodes of many graphs alike, by aligning each with their sample Fréchet mean.

This is the majorise-minimise algorithm of Jain (2016): align every graph with the current mean, average, repeat.
It ends near a local minimum of the Fréchet function. In the common frame graphs are vectors, and the mean of any
of them is their average.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from graphcpm.monitor.alignment.packing import node_order
from graphcpm.monitor.alignment.pool import Pool
from graphcpm.monitor.alignment.scores import UNMATCHED
from graphcpm.monitor.graphs.features import Encoder
from graphcpm.monitor.graphs.graph import SOURCE, TARGET, Graph
from graphcpm.monitor.graphs.schema import Features

ROUNDS = 4
_LEAST_PRESENCE = 0.1  # nodes and edges in a smaller share of the graphs are left out of the mean, to keep it sparse
_STEERING_LABELS = 32


class Frame(NamedTuple):
    places: list[np.ndarray]
    """For each graph, the number of each of its nodes."""
    vectors: Any
    """A sparse row for each graph."""
    alignments: int
    """How many were computed."""

    def variation(self) -> float:
        """The mean squared distance to the mean graph."""
        return float((self.vectors**2).sum() / len(self.places) - (self.vectors.mean(axis=0) ** 2).sum())

    def distances(self) -> np.ndarray:
        products = (self.vectors @ self.vectors.T).toarray()
        both = products.diagonal()[:, None] + products.diagonal()
        return np.sqrt(np.where(both - 2 * products > 1e-14 * both, both - 2 * products, 0))


class _FrameElements:
    """The nodes, or the arcs, of all graphs. Each label has a column of its own, so that labels can be averaged."""

    def __init__(self, keys: Sequence[np.ndarray], values: Sequence[np.ndarray]) -> None:
        self.owners = np.repeat(np.arange(len(keys)), [len(part) for part in keys])
        all_keys, all_values = np.concatenate(keys), np.concatenate(values)
        self._rows, slots = all_values.nonzero()
        self._values = all_values[self._rows, slots]
        _, self._columns, uses = np.unique(
            all_keys[self._rows, slots] + slots.astype(np.uint64), return_inverse=True, return_counts=True
        )
        self._width = len(uses)
        steering = np.argsort(-uses, kind="stable")[: all_keys.shape[1] + _STEERING_LABELS]
        self.dense = np.zeros((len(all_keys), len(steering)))
        ranks = np.full(len(uses), -1)
        ranks[steering] = range(len(steering))
        kept = ranks[self._columns] >= 0
        self.dense[self._rows[kept], ranks[self._columns[kept]]] = self._values[kept]
        self.of_graph = np.split(self.dense, np.cumsum([len(part) for part in keys])[:-1])

    def vectors(self, cells: np.ndarray) -> Any:
        """`cells` says where each element lies in the frame."""
        from scipy.sparse import csr_array  # slow to import, and seldom needed

        used, coordinates = np.unique(cells[self._rows] * self._width + self._columns, return_inverse=True)
        return csr_array((self._values, (self.owners[self._rows], coordinates)), (len(self.of_graph), len(used)))

    def average(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells that enough of the graphs fill, and their mean features."""
        used, groups, sizes = np.unique(cells, return_inverse=True, return_counts=True)
        sums = np.zeros((len(used), self.dense.shape[1]))
        np.add.at(sums, groups, self.dense)
        kept = sizes >= _LEAST_PRESENCE * len(self.of_graph)
        return used[kept], sums[kept] / len(self.of_graph)


def _arcs(features: Features) -> tuple[np.ndarray, np.ndarray]:
    """The ends of each ordered pair, and its row among the edges."""
    ends = features.edges[:, [SOURCE, TARGET]]
    mirrored = np.flatnonzero((ends[:, SOURCE] != ends[:, TARGET]) & (not features.directed))
    return np.concatenate([ends, ends[mirrored, ::-1]]), np.concatenate([np.arange(len(ends)), mirrored])


def _plain(ends: np.ndarray, directed: bool, nodes: np.ndarray, arcs: np.ndarray) -> Features:
    kept = (ends[:, SOURCE] <= ends[:, TARGET]) | directed
    ends, arcs = np.ascontiguousarray(ends[kept], np.int32), arcs[kept]
    ends.setflags(write=False)  # as a graph's own edges are, so that the same compiled code serves
    return Features(ends, directed, np.zeros(nodes.shape, np.uint64), nodes, np.zeros(arcs.shape, np.uint64), arcs)


def _place(pool: Pool, mean: Features, orders: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Nodes without a partner in the mean take the numbers after its own, the heaviest first."""
    mean_order = node_order(mean)
    partners = np.full((len(orders) + 1, len(mean_order)), UNMATCHED)
    pool.put(len(orders), mean)
    pool.distances(len(orders), partners)
    places = []
    for order, partner in zip(orders, partners, strict=False):
        place = np.full(len(order), UNMATCHED)
        place[order[partner[partner != UNMATCHED]]] = mean_order[partner != UNMATCHED]
        spare = order[place[order] == UNMATCHED]
        place[spare] = len(mean_order) + np.arange(len(spare))
        places.append(place)
    return places


def common_frame(graphs: Sequence[Graph], encode: Encoder, rounds: int = ROUNDS) -> Frame:
    """The same frame whatever the order of the graphs, so that a permutation test in it is exact."""
    from scipy.sparse import hstack

    canonical = sorted(range(len(graphs)), key=lambda at: (len(graphs[at].ids), graphs[at].digest))
    features = [encode(graphs[at]) for at in canonical]
    ends, rows = zip(*map(_arcs, features), strict=True)
    nodes = _FrameElements([each.node_keys for each in features], [each.node_values for each in features])
    arcs = _FrameElements(
        [each.edge_keys[row] for each, row in zip(features, rows, strict=True)],
        [each.edge_values[row] for each, row in zip(features, rows, strict=True)],
    )
    directed = any(each.directed for each in features)
    plain = [_plain(end, directed, *parts) for end, *parts in zip(ends, nodes.of_graph, arcs.of_graph, strict=True)]
    pool, orders = Pool(len(graphs) + 1), [node_order(each) for each in plain]
    for slot, each in enumerate(plain):
        pool.put(slot, each)
    mean, frames, given = plain[len(plain) // 2], list[Frame](), np.argsort(canonical)
    while len(frames) < rounds and (len(frames) < 2 or frames[-1].variation() < frames[-2].variation() * (1 - 1e-9)):
        places = _place(pool, mean, orders)
        node_cells = np.concatenate(places)
        size = node_cells.max(initial=0) + 1
        arc_cells = np.concatenate([place[end] @ [size, 1] for place, end in zip(places, ends, strict=True)])
        vectors = hstack([nodes.vectors(node_cells), arcs.vectors(arc_cells)], format="csr")
        frames.append(Frame([places[at] for at in given], vectors[given], 0))
        (mean_nodes, node_means), (mean_arcs, arc_means) = nodes.average(node_cells), arcs.average(arc_cells)
        mean = _plain(np.searchsorted(mean_nodes, np.divmod(mean_arcs, size)).T, directed, node_means, arc_means)
    return min(frames, key=Frame.variation)._replace(alignments=len(frames) * len(graphs))
