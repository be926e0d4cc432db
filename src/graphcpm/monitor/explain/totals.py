"""What moved in whole graphs: sizes, typical values, and counts of labels and small substructures."""

from collections.abc import Callable, Sequence

import numpy as np

from graphcpm.monitor.compiled import kernel
from graphcpm.monitor.explain.attributes import Labels, Numbers
from graphcpm.monitor.explain.comparison import direction, shift, spread, without_rhythm
from graphcpm.monitor.explain.movements import Entry, Tally, averages, levels, pair
from graphcpm.monitor.explain.selection import Selection
from graphcpm.monitor.explain.stack import Stack, Table, distinct
from graphcpm.monitor.series.measures import ROWS

_MOST_KINDS = 2000
_MOST_COMPONENTS = 64
_TRIANGLE_EDGES = 20_000
_TRIANGLE_NODES = 512
_NOTICEABLE = 4.0  # a signal of two standard deviations


class Totals:
    """Collects measures that give one number for each graph."""

    def __init__(self, stack: Stack, selection: Selection, attributes: int) -> None:
        self.tally = Tally(attributes)
        self._stack = stack
        self._selection = selection

    def add_sizes(self, identified: bool) -> None:
        stack = self._stack
        nodes, edges = stack.nodes.sizes, stack.edges.sizes
        measures = {"edges": edges, "nodes": nodes}
        if np.ptp(nodes):
            measures["density"] = edges / np.where(nodes > 1, nodes * (nodes - 1) / (2 - stack.directed), np.nan)
        if stack.multiplicity.max(initial=1) > 1:
            measures["edges_with_repeats"] = np.bincount(stack.edges.owner, stack.multiplicity, len(edges))
        if identified:
            measures |= self._familiarity()
        elif len(stack.edges.owner) <= _TRIANGLE_EDGES and nodes.max() <= _TRIANGLE_NODES:
            measures["triangles"] = count_triangles(stack.ends, nodes, edges)
        names = list(measures)
        self._add_counts(np.column_stack([*measures.values()]), lambda at: {"kind": "graph", "measure": names[at]})

    def add_attribute(self, table: Table, of: str, attribute: Numbers | Labels, extremes: bool) -> None:
        """`of` is "nodes" or "edges". `extremes` also looks at each graph's lowest and highest value."""
        subject = {"of": of, "attribute": attribute.name}
        if isinstance(attribute, Labels):
            labels = attribute.labels
            self._add_kinds(
                table.owner,
                attribute.codes,
                lambda code: {"kind": "label", **subject, "value": labels[code], "measure": "count"},
                attribute.weight,
            )
            return
        if attribute.calls is not None:
            if attribute.name != ROWS:  # which `add_sizes` has covered
                self._add_total(table, of, attribute)
            return
        attribute = attribute._replace(
            given=attribute.given[:, :_MOST_COMPONENTS], floors=attribute.floors[:_MOST_COMPONENTS]
        )
        scaled, width = attribute.scaled(), attribute.given.shape[1]
        summaries = {"typical": _mean_by_graph(scaled, table)}
        if extremes:
            summaries |= {"lowest": _by_graph(np.fmin, scaled, table), "highest": _by_graph(np.fmax, scaled, table)}
        names, given = list(summaries), np.hstack([attribute.unscaled(values) for values in summaries.values()])

        def describe(column: int) -> Entry:
            component = {"component": column % width} if width > 1 else {}
            values = levels(given[:, [column]], self._selection.split)
            return {"kind": "graph", **subject, **component, "measure": names[column // width], **values}

        self.tally.add(self._shift(np.hstack([*summaries.values()])), describe, attribute.weight)

    def add_substructures(self, node_labels: Sequence[Labels], edge_labels: Sequence[Labels]) -> None:
        """Counts the nodes of each degree, and the edges with each combination of their own and their ends' labels."""
        stack, degrees = self._stack, self._stack.degrees()
        subject = {"kind": "substructure", "measure": "count"}
        self._add_kinds(stack.nodes.owner, degrees, lambda degree: {**subject, "degree": degree})
        if not node_labels:
            return
        on_nodes = max(node_labels, key=lambda attribute: (attribute.weight, len(attribute.labels)))
        on_edges = edge_labels[0] if edge_labels else Labels("", 1, np.zeros_like(stack.edges.owner), [None])
        ends = on_nodes.codes[stack.ends] if stack.directed else np.sort(on_nodes.codes[stack.ends], axis=0)
        shape = len(on_nodes.labels), len(on_edges.labels), len(on_nodes.labels)

        def link(key: int) -> Entry:
            source, own, target = np.unravel_index(key, shape)
            return {**subject, "link": [on_nodes.labels[source], on_edges.labels[own], on_nodes.labels[target]]}

        keys = np.ravel_multi_index((ends[0], on_edges.codes, ends[1]), shape)
        self._add_kinds(stack.edges.owner, keys, link, on_nodes.weight)

    def add_hubs(self) -> None:
        """The degrees of up to two named nodes, if they gained or lost far more edges than any other."""
        stack, split = self._stack, self._selection.split
        nodes, degrees = stack.nodes, stack.degrees()
        sides = np.where(nodes.owner < split, -1 / split, 1 / (len(nodes.sizes) - split))
        gaps = np.abs(np.bincount(nodes.item, degrees * sides, nodes.items))
        hubs = np.flatnonzero(gaps > max(2.5, 2 * np.sort(gaps)[-3])) if len(gaps) > 3 else np.arange(0)
        matrix = self._sums(nodes.owner, nodes.item, nodes.items, hubs, degrees)
        self._add_counts(
            matrix, lambda at: {"kind": "node", "node": stack.ids[hubs[at]], "measure": "degree"}, among=nodes.items
        )

    def add_variation(self, distances: np.ndarray) -> None:
        """How much successive graphs differ, in the view that raised the alert."""
        rows, split = self._selection.rows, self._selection.split
        moves = distances[rows[:-1], rows[1:], None].astype(float)
        before, after = moves[: split - 1], moves[split:]
        entry = {"kind": "graph", "measure": "variation"}
        self.tally.add(spread(before, after), lambda _: {**entry, **averages(before, after)})

    def _add_total(self, table: Table, of: str, attribute: Numbers) -> None:
        """The sum of an amount over the graph, or the mean of a level over all its calls."""
        split = self._selection.split
        before, after = attribute.before_and_after(table, split, np.zeros_like(table.item), 1)[:, 0]
        total = attribute._replace(given=attribute.pooled(table.owner, len(table.sizes))[:, None]).scaled()
        tested = np.hstack([total, _mean_by_graph(attribute.scaled(), table)])
        own, typical = self._shift(tested) * (direction(tested, split) == np.sign(after - before))
        # A few large edges dominate the noise of a total. The typical edge shows a broad change more clearly.
        signal = max(own, typical) if own >= _NOTICEABLE else own
        measure = "amount" if attribute.is_amount else "level"
        entry = {"kind": "graph", "of": of, "attribute": attribute.name, "measure": measure}
        self.tally.add(np.array([signal]), lambda _: {**entry, **pair(before, after)}, attribute.weight)

    def _shift(self, values: np.ndarray) -> np.ndarray:
        values, split = without_rhythm(values, self._selection), self._selection.split
        return shift(values[:split], values[split:])

    def _add_counts(self, counts: np.ndarray, name: Callable[[int], Entry], weight: float = 1, among: int = 0) -> None:
        split = self._selection.split

        def describe(column: int) -> Entry:
            return {**name(column), **averages(counts[:split, [column]], counts[split:, [column]])}

        if counts.size:
            # The square root gives large and small counts about the same variance.
            self.tally.add(self._shift(np.sqrt(counts)), describe, weight, looked_at=among)

    def _add_kinds(self, owner: np.ndarray, keys: np.ndarray, name: Callable[[int], Entry], weight: float = 1) -> None:
        kinds, which = distinct(keys, int(keys.max(initial=0)) + 1)
        if len(kinds) > 1:  # the count of a single kind is just the size of the graph
            common = np.argsort(-np.bincount(which), kind="stable")[:_MOST_KINDS]
            self._add_counts(
                self._sums(owner, which, len(kinds), common), lambda at: name(int(kinds[common[at]])), weight
            )

    def _sums(
        self, owner: np.ndarray, item: np.ndarray, items: int, chosen: np.ndarray, amounts: np.ndarray | None = None
    ) -> np.ndarray:
        """For each graph, the total of each chosen item."""
        graphs, width = len(self._selection.rows), len(chosen) + 1
        places = np.full(items, len(chosen))
        places[chosen] = np.arange(len(chosen))
        return np.bincount(owner * width + places[item], amounts, graphs * width).reshape(graphs, width)[:, :-1]

    def _familiarity(self) -> dict[str, np.ndarray]:
        """The share of each graph's edges on pairs that used to be linked often, and on pairs that never were."""
        edges, split = self._stack.edges, self._selection.split
        # The older half of the graphs before defines the usual pairs. Comparing it too would bias the result.
        reference = split // 2
        was = edges.counts(reference)[0]
        if reference < 6 or not was.any():
            return {}
        tests = {"usual_edges": was >= min(was[was > 0].mean(), reference / 2), "new_edges": was == 0}
        sizes = np.where(np.arange(len(edges.sizes)) < reference, np.nan, edges.sizes)
        return {name: np.bincount(edges.owner, test[edges.item], len(sizes)) / sizes for name, test in tests.items()}


@kernel
def count_triangles(ends: np.ndarray, node_sizes: np.ndarray, edge_sizes: np.ndarray) -> np.ndarray:
    """For each graph of a stack, whatever the directions. A triangle is counted when its last edge is linked."""
    counts, first_node, first_edge = np.zeros(len(node_sizes)), 0, 0
    for graph, size in enumerate(node_sizes):
        linked = np.zeros((size, size), np.bool_)
        for edge in range(first_edge, first_edge + edge_sizes[graph]):
            one, other = ends[0, edge] - first_node, ends[1, edge] - first_node
            if one != other and not linked[one, other]:
                shared = 0
                for third in range(size):
                    shared += linked[one, third] & linked[other, third]
                counts[graph] += shared
                linked[one, other] = linked[other, one] = True
        first_node, first_edge = first_node + size, first_edge + edge_sizes[graph]
    return counts


def _mean_by_graph(values: np.ndarray, table: Table) -> np.ndarray:
    return _by_graph(np.add, np.nan_to_num(values), table) / _by_graph(np.add, ~np.isnan(values), table)


def _by_graph(combine: np.ufunc, values: np.ndarray, table: Table) -> np.ndarray:
    """Combines the rows of each graph. A graph without rows gives NaN."""
    result, filled = np.full((len(table.sizes), values.shape[1]), np.nan), table.sizes > 0
    result[filled] = combine.reduceat(values, (np.cumsum(table.sizes) - table.sizes)[filled], dtype=float)
    return result
