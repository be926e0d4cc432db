"""Computes the plotted series of a whole-graph change. A local change brings its own, in `Finding.plots`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from graphcpm.monitor.explain.attributes import Numbers, read_attributes
from graphcpm.monitor.explain.movements import Entry, rounded
from graphcpm.monitor.explain.stack import Stack, Table
from graphcpm.monitor.graphs.convert import POINT_ATTRIBUTE
from graphcpm.monitor.graphs.features import Encoder

_USUAL_RANGE = (0.05, 0.95)
_FEWEST_FOR_A_RANGE = 10


def series_of(stack: Stack, encoder: Encoder, entries: Sequence[Entry], usual_graphs: int) -> Iterator[dict[str, Any]]:
    """A series for each entry that can be plotted. Its band holds 90% of the first `usual_graphs` values."""
    attributes = {}
    if any("attribute" in entry and entry["kind"] != "label" for entry in entries):  # reading them all is slow
        with np.errstate(all="ignore"):
            attributes = dict(zip(("nodes", "edges"), read_attributes(stack, encoder), strict=True))
    for entry in entries:
        numbers = (one for one in attributes.get(entry.get("of", ""), ()) if isinstance(one, Numbers))
        attribute = next((one for one in numbers if one.name == entry.get("attribute")), None)
        with np.errstate(all="ignore"):  # a graph without a value gives NaN
            values = _of_attribute(stack, entry, attribute) if attribute else _values(stack, entry, usual_graphs)
        if values is None or not np.isfinite(values).any():
            continue
        usual = values[:usual_graphs][np.isfinite(values[:usual_graphs])]
        band = np.quantile(usual, _USUAL_RANGE, method="nearest") if len(usual) >= _FEWEST_FOR_A_RANGE else [np.nan] * 2
        low, high = ([rounded(float(bound), 5)] * len(values) for bound in band)
        yield {
            "subject": entry["subject"],
            "values": [rounded(value, 5) for value in values.astype(float).tolist()],
            "expected": [None] * len(values),
            "low": low,
            "high": high,
        }


def _values(stack: Stack, entry: Entry, usual_graphs: int) -> np.ndarray | None:
    nodes, edges = stack.nodes, stack.edges
    table = edges if entry["kind"] == "edge" or entry.get("of") == "edges" else nodes
    match entry["measure"]:
        case "nodes":
            return nodes.sizes
        case "edges":
            return edges.sizes
        case "edges_with_repeats":
            return _sums(edges, stack.multiplicity)
        case "density":
            return edges.sizes / (nodes.sizes * (nodes.sizes - 1) / (2 - stack.directed))
        case "usual_edges" | "new_edges" if usual_graphs >= 2:
            return _familiarity(edges, entry["measure"], usual_graphs // 2)
        case "presence":
            return _sums(table, _rows_of(stack, entry))
        case "degree":
            return _sums(nodes, stack.degrees() * _rows_of(stack, entry))
        case "count" if "degree" in entry:
            return _sums(nodes, stack.degrees() == entry["degree"])
        case "count" if entry["kind"] == "label":
            codes, labels = table.labels(entry["attribute"], numbers_too=True)
            return _sums(table, codes == labels.index(entry["value"])) if entry["value"] in labels else None
        case "level" if "attribute" in entry or entry["kind"] == "component":
            attribute, component = entry.get("attribute", POINT_ATTRIBUTE), entry.get("component", 0)
            numbers = table.numbers(attribute)
            if component < numbers.shape[1]:
                chosen = ~np.isnan(numbers[:, component]) & _rows_of(stack, entry)
                return _sums(table, np.where(chosen, numbers[:, component], 0)) / _sums(table, chosen)
    return None


def _of_attribute(stack: Stack, entry: Entry, attribute: Numbers) -> np.ndarray | None:
    """An amount, a level or a typical value, as the entry measures it."""
    table = stack.edges if entry["of"] == "edges" else stack.nodes
    graphs, component = len(table.sizes), entry.get("component", 0)
    if entry["measure"] in ("amount", "level") and attribute.calls is not None:
        return attribute.pooled(np.where(_rows_of(stack, entry), table.owner, graphs), graphs + 1)[:graphs]
    if entry["measure"] != "typical" or component >= attribute.given.shape[1]:
        return None
    means = [_sums(table, np.nan_to_num(part)) / _sums(table, ~np.isnan(part)) for part in attribute.scaled().T]
    return attribute.unscaled(np.column_stack(means))[:, component]


def _sums(table: Table, values: np.ndarray) -> np.ndarray:
    return np.bincount(table.owner, values, len(table.sizes))


def _rows_of(stack: Stack, entry: Entry) -> np.ndarray:
    """The rows of the node or the edge that the entry names, or else all."""
    ends = [entry[key] for key in ("node", "source", "target") if key in entry]
    places = [stack.ids.index(end) if end in stack.ids else -1 for end in ends]
    if len(places) == 2:
        return (stack.pairs == places).all(axis=1)[stack.edges.item]
    return stack.nodes.item == places[0] if places else np.array(True)


def _familiarity(edges: Table, measure: str, reference: int) -> np.ndarray:
    """The first `reference` graphs set which pairs are usual, and so get no value themselves."""
    seen = edges.counts(reference)[0]
    chosen = (
        seen >= min(seen.sum() / max(np.count_nonzero(seen), 1), reference / 2)
        if measure == "usual_edges"
        else seen == 0
    )
    return np.where(np.arange(len(edges.sizes)) < reference, np.nan, _sums(edges, chosen[edges.item]) / edges.sizes)
