"""Several graphs as one long table of nodes and one of edges."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from graphcpm.monitor.graphs.columns import Column
from graphcpm.monitor.graphs.graph import COUNT, Graph
from graphcpm.monitor.series.measures import rows_of

_WIDEST_VECTOR = 4096


@dataclass(frozen=True)
class Table:
    """The nodes, or the edges, of all the graphs. Rows are sorted by `owner` and then by `item`."""

    owner: np.ndarray
    """The graph that each row is from."""
    item: np.ndarray
    """Which of the distinct nodes or edges each row is."""
    items: int
    sizes: np.ndarray
    """The number of rows from each graph."""
    columns: Sequence[Mapping[str, Column]]

    def names(self) -> list[str]:
        return sorted({name for columns in self.columns for name in columns})

    def counts(self, split: int) -> tuple[np.ndarray, np.ndarray]:
        """In how many graphs each item occurs, before the split and after it."""
        cut = self.sizes[:split].sum()
        return np.bincount(self.item[:cut], minlength=self.items), np.bincount(self.item[cut:], minlength=self.items)

    def numbers(self, name: str) -> np.ndarray:
        """An attribute's numbers for every row, with a column for each component and NaN for what is missing."""
        found = [column.numbers if (column := columns.get(name)) else None for columns in self.columns]
        width = min(max((numbers.shape[1] for numbers in found if numbers is not None), default=0), _WIDEST_VECTOR)
        stacked = np.full((len(self.owner), width), np.nan)
        for numbers, stop in zip(found, np.cumsum(self.sizes).tolist(), strict=True):
            if numbers is not None:
                stacked[stop - len(numbers) : stop, : numbers.shape[1]] = numbers[:, :width]
        return stacked

    def labels(self, name: str, numbers_too: bool) -> tuple[np.ndarray, list[str | None]]:
        """A code for each row, and the label of each code. Code 0 is for rows without a value."""
        known: dict[str | None, int] = {None: 0}
        codes = np.zeros(len(self.owner), np.int64)
        numbers = self.numbers(name)
        if numbers.shape[1]:
            given = ~np.isnan(numbers[:, 0])
            if numbers_too:
                distinct, which = np.unique(numbers[given, 0], return_inverse=True)
                codes[given] = np.array([known.setdefault(f"{n:.15g}", len(known)) for n in distinct], np.int64)[which]
            else:
                codes[given] = known.setdefault("a number", 1)
        # All the graphs' labels in one list, so that one lookup recodes every row.
        own, starts = np.full(len(codes), -1), np.zeros(len(self.sizes), np.int64)
        labels: list[str] = []
        for graph, stop in enumerate(np.cumsum(self.sizes).tolist()):
            column = self.columns[graph].get(name)
            if column and column.codes is not None:
                own[stop - len(column.codes) : stop], starts[graph] = column.codes, len(labels)
                labels += column.labels
        recoded, given = np.array([known.setdefault(label, len(known)) for label in labels], np.int64), own >= 0
        codes[given] = recoded[(own + starts[self.owner])[given]]
        return codes, list(known)


def distinct(keys: np.ndarray, bound: int) -> tuple[np.ndarray, np.ndarray]:
    """A faster `np.unique(keys, return_inverse=True)`, for keys from 0 to `bound` - 1."""
    if bound > 4 * len(keys):
        # Asking for indices selects a stable sort, which is quick here: each graph's keys are already sorted.
        kinds, _, places = np.unique(keys, return_index=True, return_inverse=True)
        return kinds, places
    used = np.bincount(keys, minlength=bound) > 0
    return np.flatnonzero(used), (np.cumsum(used) - 1)[keys]


class Stack:
    """`ids` are the nodes of all the graphs, sorted. `pairs` gives each distinct edge as two positions in `ids`.

    For each row of `edges`, `ends` gives the two rows of `nodes` that it joins, and `multiplicity` how many rows of
    the input it stands for.
    """

    def __init__(self, graphs: Sequence[Graph]) -> None:
        self.directed = any(graph.directed for graph in graphs)
        id_lists = dict.fromkeys(graph.ids for graph in graphs)
        self.ids: list[str] = sorted(set().union(*id_lists))
        place_of = {name: place for place, name in enumerate(self.ids)}.__getitem__
        places = {ids: np.fromiter(map(place_of, ids), np.int64, len(ids)) for ids in id_lists}
        node_items = np.concatenate([places[graph.ids] for graph in graphs])
        node_sizes = np.array([len(graph.ids) for graph in graphs])
        edge_sizes = np.array([len(graph.edges) for graph in graphs])
        node_owner, edge_owner = (np.repeat(np.arange(len(graphs)), sizes) for sizes in (node_sizes, edge_sizes))
        edges = np.concatenate([graph.edges for graph in graphs])
        self.multiplicity = np.concatenate([rows_of(graph) for graph in graphs])
        self.ends = np.ascontiguousarray(edges[:, :COUNT].T) + (np.cumsum(node_sizes) - node_sizes)[edge_owner]
        count = max(len(self.ids), 1)
        keys, edge_items = distinct(node_items[self.ends[0]] * count + node_items[self.ends[1]], count**2)
        self.pairs = np.column_stack(np.divmod(keys, count))
        self.nodes = Table(node_owner, node_items, len(self.ids), node_sizes, [g.node_attributes for g in graphs])
        self.edges = Table(edge_owner, edge_items, len(keys), edge_sizes, [g.edge_attributes for g in graphs])

    def degrees(self) -> np.ndarray:
        """The degree of each row of `nodes`."""
        return np.bincount(self.ends.ravel(), minlength=len(self.nodes.owner))
