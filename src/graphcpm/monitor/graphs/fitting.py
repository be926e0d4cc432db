"""Learns a schema from graphs, without regard to their order, so that permutation tests stay exact."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from graphcpm.monitor.graphs.columns import Column
from graphcpm.monitor.graphs.features import label_keys
from graphcpm.monitor.graphs.graph import SOURCE, TARGET, Graph
from graphcpm.monitor.graphs.hashing import shared_text_keys
from graphcpm.monitor.graphs.schema import Attribute, Schema
from graphcpm.monitor.settings import GraphSettings

SAMPLE_SIZE = 32
_SAMPLE_ELEMENTS = 2_000_000
_COUNTER = re.compile(r"(\D*)(\d{1,9})")

KeyedColumns = tuple[np.ndarray, Mapping[str, Column]]
"""A key for each node or edge of one graph, and their attributes."""


def order_blind_sample(graphs: Iterable[Graph], size: int = SAMPLE_SIZE) -> list[Graph]:
    """Up to `size` distinct graphs: the same ones, in the same order, however `graphs` is ordered."""
    distinct = {graph.digest: graph for graph in graphs}
    return [distinct[digest] for digest in sorted(distinct)[:size]]


def fit_schema(graphs: Iterable[Graph], settings: GraphSettings) -> Schema:
    sample = order_blind_sample(graphs)
    elements = np.cumsum([len(graph.ids) + len(graph.edges) for graph in sample])
    sample = sample[: max(4, int(np.searchsorted(elements, _SAMPLE_ELEMENTS)))]
    identified = _ids_identify(sample, settings) if settings.nodes == "auto" else settings.nodes == "identified"
    nodes, edges = [], []
    for graph in sample:
        keys = shared_text_keys(graph.ids)
        nodes.append((keys, graph.node_attributes))
        if graph.edge_attributes:
            edges.append(
                (keys[graph.edges[:, SOURCE]] * np.uint64(3) + keys[graph.edges[:, TARGET]], graph.edge_attributes)
            )
    return Schema(
        identified, _fit_attributes(nodes, identified, settings), _fit_attributes(edges, identified, settings)
    )


def _is_running_number(ids: Sequence[str]) -> bool:
    """Whether the ids are a running number from 0 or 1, perhaps behind one prefix."""
    parts = [_COUNTER.fullmatch(name) for name in ids]
    matched = [part for part in parts if part]
    if len(matched) < len(ids) or len({part[1] for part in matched}) > 1:
        return False
    numbers = sorted(int(part[2]) for part in matched)
    return numbers[0] <= 1 and numbers[-1] - numbers[0] == len(numbers) - 1


def _ids_identify(sample: Sequence[Graph], settings: GraphSettings) -> bool:
    sample = [graph for graph in sample if graph.ids]
    if len(sample) < 2:
        return True
    id_lists = {graph.ids for graph in sample}
    if sum(map(_is_running_number, id_lists)) < 0.9 * len(id_lists):
        uses = Counter(name for graph in sample for name in graph.ids)
        return sum(count for count in uses.values() if count > 1) >= 0.25 * uses.total()
    sizes = [len(graph.ids) for graph in sample]
    # Ids such as 0, 1, 2 identify nodes only if the node count is steady, apart from an outage or slow growth.
    usual = np.median(sizes)
    steady = np.mean(np.abs(np.subtract(sizes, usual)) <= (0.1 * usual if usual >= 16 else 0)) >= 0.8
    return bool(steady) and not _attributes_are_shuffled(sample, settings)


def _attributes_are_shuffled(sample: Sequence[Graph], settings: GraphSettings) -> bool:
    """Whether graphs hold much the same node values, but under other ids."""
    votes: dict[str, list[bool]] = {}
    for one, other in pairwise(sample):
        if one.ids == other.ids and len(one.ids) >= 3:
            for name in filter(settings.uses, one.node_attributes.keys() & other.node_attributes.keys()):
                by_id, by_rank = _differences(one.node_attributes[name], other.node_attributes[name])
                # Fresh noise on n nodes also comes √n closer once sorted, which is no sign of shuffling.
                votes.setdefault(name, []).append(by_rank * np.sqrt(len(one.ids)) < 0.6 * by_id)
    # A third of the pairs is enough, since a pair from the two sides of a change never looks shuffled.
    return any(np.mean(shuffled) > 1 / 3 for shuffled in votes.values())


def _differences(one: Column, other: Column) -> tuple[float, float]:
    """The total difference between two columns: row by row, and after sorting each."""
    if one.numbers is not None and other.numbers is not None and one.numbers.shape == other.numbers.shape:
        x, y = (np.clip(np.nan_to_num(numbers), -1e100, 1e100) for numbers in (one.numbers, other.numbers))
        return np.abs(x - y).sum(), np.abs(np.sort(x, axis=0) - np.sort(y, axis=0)).sum()
    left, right = ([str(value) for value in column.values()] for column in (one, other))
    return sum(x != y for x, y in zip(left, right, strict=True)), (Counter(left) - Counter(right)).total()


def _fit_attributes(tables: Sequence[KeyedColumns], identified: bool, settings: GraphSettings) -> tuple[Attribute, ...]:
    attributes = []
    for name in sorted({name for _, columns in tables for name in columns if settings.uses(name)}):
        found = [(keys, columns[name]) for keys, columns in tables if name in columns]
        weight = settings.weights.get(name, 1.0)
        numeric = [(keys, column.numbers) for keys, column in found if column.numbers is not None]
        if not numeric or name in settings.categorical:
            labels = np.concatenate([keys for _, column in found if (keys := label_keys(column, True)) is not None])
            labels = labels[labels > 0]
            attributes.append(Attribute(name, weight, recurs=len(np.unique(labels)) <= max(16, len(labels) / 2)))
            continue
        scales = []
        for part in range(max(numbers.shape[1] for _, numbers in numeric)):
            holders = [(keys, numbers[:, part]) for keys, numbers in numeric if part < numbers.shape[1]]
            keys, values = (np.concatenate(arrays) for arrays in zip(*holders, strict=True))
            present = ~np.isnan(values)
            as_given = settings.scale == "none" or not present.any()
            scales.append((0.0, 0.0, 1.0) if as_given else _fit_scale(values[present], keys[present], identified))
        floors, centres, units = zip(*scales, strict=True)
        attributes.append(Attribute(name, weight, floors, centres, units))
    return tuple(attributes)


def _power_of_two(number: float) -> float:
    """Rounded scales seldom move between fits, so the cached distances seldom need computing again."""
    return float(2.0 ** np.clip(np.round(np.log2(number)), -900, 900))


def _typical(deviations: np.ndarray) -> float:
    """A root mean square that a few wild values do not move; 0 if nothing deviates."""
    sizes = np.abs(deviations)
    if not sizes.any():
        return 0.0
    cap = 4 * float(np.median(sizes[sizes > 0]))
    return cap * float(np.sqrt(np.mean((np.minimum(sizes, cap) / cap) ** 2)))


def _floor(values: np.ndarray) -> float:
    """Where a logarithmic scale should start, for amounts that span decades; 0 for other numbers."""
    if not values.any():
        return 0.0
    low, middle, high = np.quantile(np.abs(values[values != 0]), [0.05, 0.5, 0.95], method="lower").tolist()
    if values.min() < 0:  # with both signs, small sizes only mean that the value crosses zero
        return _power_of_two(middle) if high > 20 * middle else 0.0
    return _power_of_two(low) if high > 4 * middle or middle > 30 * low else 0.0


def _fit_scale(values: np.ndarray, keys: np.ndarray, identified: bool) -> tuple[float, float, float]:
    values = np.clip(values, -1e300, 1e300)
    floor = _floor(values)
    if floor:
        farthest = 1e200 * min(floor, 1e100)
        values = np.arcsinh(np.clip(values, -farthest, farthest) / floor)
    centre = float(np.median(values))
    spread = _typical(values - centre)
    if identified:
        # The unit is how much one node's or edge's value varies from graph to graph.
        order = np.argsort(keys, kind="stable")
        unit = _typical(np.diff(values[order])[np.diff(keys[order]) == 0]) / np.sqrt(2) or spread
    else:
        # Nodes that alignment matches differ far less than two random nodes do.
        unit = spread / 4
    unit = _power_of_two(unit or abs(centre) / 8 or 1.0)
    step = _power_of_two(max(unit, spread, abs(centre) * 1e-15))
    return floor, round(centre / step) * step, unit
