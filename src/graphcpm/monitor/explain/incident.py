"""The entries of `what_changed` for a local change. Every figure is taken from the graphs themselves."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from graphcpm.monitor.compiled import kernel
from graphcpm.monitor.explain import phrases
from graphcpm.monitor.explain.movements import MOST_ENTRIES, Entry, pair, rounded
from graphcpm.monitor.graphs.graph import SOURCE, TARGET, Graph
from graphcpm.monitor.series.causes import Cause, parts_of
from graphcpm.monitor.series.creep import Creep
from graphcpm.monitor.series.departure import Departure
from graphcpm.monitor.series.elements import EDGE, NODE, OUTGOING, TOTAL
from graphcpm.monitor.series.measures import Quantity
from graphcpm.monitor.series.panel import Panel
from graphcpm.monitor.series.state import HISTORY

_EXAMPLES = 3  # parts that are listed under a node or a total
_SAME_ENOUGH = 0.15  # of the movement; a forecast this near to the earlier graphs need not be spoken of
_BAND = 3.0  # standard deviations


class Shape(NamedTuple):
    """The forecast of a series over its latest graphs, in the attribute's units, with the band around it."""

    expected: np.ndarray
    low: np.ndarray
    high: np.ndarray


def quantity_of_entry(panel: Panel, entry: Entry) -> Quantity:
    on_nodes = entry["of"] == "nodes"
    table = panel.tables.get((on_nodes, entry["attribute"]))
    return table.quantity if table else Quantity(entry["attribute"], on_nodes, "amount")


def values_of(panel: Panel, entry: Entry, graphs: Sequence[Graph]) -> tuple[np.ndarray, np.ndarray]:
    """For each graph, the entry's amount or mean level, and its weight in a mean over graphs."""
    quantity = quantity_of_entry(panel, entry)
    values, weights = np.full(len(graphs), 0.0 if quantity.is_amount else np.nan), np.zeros(len(graphs))
    for place, graph in enumerate(graphs):
        chosen = _rows_of(entry, graph)
        own, rows = panel.read(graph, quantity)
        own, rows = _usable(own, rows, chosen)
        if quantity.is_amount:
            values[place], weights[place] = own.sum(), 1
        elif len(own):
            weights[place] = weight = rows.sum()
            values[place] = own @ (rows / weight)
    return values, weights


@kernel
def _usable(values: np.ndarray, rows: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chosen values that are not missing, bounded so that their sum is finite; and their rows, at least 1."""
    kept, count = np.empty((2, len(values))), 0
    for place in range(len(values)):
        if chosen[place] and not np.isnan(values[place]):
            kept[0, count] = min(max(values[place], -1e200), 1e200)
            kept[1, count] = rows[place] if rows[place] > 1 else 1
            count += 1
    return kept[0, :count], kept[1, :count]


def _rows_of(entry: Entry, graph: Graph) -> np.ndarray:
    ids = graph.ids

    def position(name: str) -> int:
        place = bisect_left(ids, name)
        return place if place < len(ids) and ids[place] == name else -1

    if entry["of"] == "nodes":
        return np.arange(len(ids)) == position(entry["node"]) if "node" in entry else np.ones(len(ids), bool)
    sources, targets = graph.edges[:, SOURCE], graph.edges[:, TARGET]
    if entry["kind"] == "edge":
        return (sources == position(entry["source"])) & (targets == position(entry["target"]))
    if entry["kind"] == "graph":
        return np.ones(len(sources), bool)
    node, direction = position(entry["node"]), entry.get("direction")
    if direction:
        return (targets if direction == "in" else sources) == node
    return (sources == node) | (targets == node)


def _mean(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.nansum(values * (weights / weights.sum()))) if weights.sum() else np.nan


def _named(cause: Cause, directed: bool) -> Entry:
    quantity, (source, target) = cause.table.quantity, cause.ends
    place: Entry = {"kind": "node", "node": cause.node}
    if cause.role == EDGE:
        place = {"kind": "edge", "source": source, "target": target}
    elif cause.role == TOTAL:
        place = {"kind": "graph"}
    elif cause.role != NODE and directed:
        place["direction"] = "out" if cause.role == OUTGOING else "in"
    measure, of = "amount" if quantity.is_amount else "level", "nodes" if quantity.on_nodes else "edges"
    entry = {**place, "of": of, "attribute": quantity.name, "measure": measure}
    return {**entry, "subject": phrases.subject(entry, directed)}


def _with_figures(entry: Entry, before: float, after: float) -> Entry:
    movement = "rose" if after > before else "fell" if after < before else "changed"
    if entry["measure"] == "amount" and entry["kind"] == "edge" and not (before and after) and before != after:
        movement = "appeared" if after else "vanished"
    return {**entry, **pair(before, after), "movement": movement}


def _listed(departure: Departure) -> list[Cause]:
    """The causes, and after a node or a total that leads, the parts that make up most of its movement."""
    lead, *others = departure.causes
    if lead.role in (EDGE, NODE):
        return departure.causes
    compared, parts = departure.comparisons[lead.table], parts_of(lead.table, lead.slot)
    sizes = (compared.gap if lead.table.is_amount else compared.score)[parts] * lead.score
    if lead.table.is_amount and lead.role == TOTAL:  # its parts follow its load, and so are ranked by their size
        sizes = (compared.value if lead.score > 0 else lead.table.field("mean"))[parts]
    examples = [
        Cause(lead.table, slot, float(compared.score[slot]))
        for slot in parts[np.argsort(-sizes, kind="stable")[:_EXAMPLES]].tolist()
    ]
    known = {(cause.table, cause.slot) for cause in others}
    return [lead, *others[:1], *(one for one in examples if (one.table, one.slot) not in known), *others[1:]]


def incident_entries(
    panel: Panel, departure: Departure, graphs: Sequence[Graph], newer: int, index: int
) -> tuple[list[Entry], list[Shape]]:
    """`graphs` end with the `newer` ones since the onset, and the newest has `index` in the series."""
    entries: list[Entry] = []
    departure = departure._replace(causes=departure.distinct_causes())
    directed, shapes = any(graph.directed for graph in graphs), []
    whole = sum(cause.score**2 for cause in departure.causes) or 1.0
    for cause in _listed(departure)[:MOST_ENTRIES]:
        entry, is_cause = _named(cause, directed), cause in departure.causes
        values, weights = values_of(panel, entry, graphs)
        previous, after = _mean(values[:-newer], weights[:-newer]), _mean(values[-newer:], weights[-newer:])
        if not entries:
            lead_previous, lead_expected = previous, _expected(departure, cause, after)
        # The parts of a total were forecast from its load, which is the very thing that moved. So a part is
        # expected to keep the share of the total that it had before.
        follows_total = departure.causes[0].role == TOTAL and cause.table.is_amount and not is_cause
        if follows_total and not previous and departure.causes[0].score < 0:
            continue
        share = previous / lead_previous if follows_total and lead_previous else 0.0
        expected = share * lead_expected if follows_total else _expected(departure, cause, after)
        plain = abs(expected - previous) <= _SAME_ENOUGH * abs(after - expected)
        plain &= (
            cause.table.quantity.scale != "logarithmic" or previous <= 2 * expected
        )  # else an incident was among them
        before = previous if plain else expected
        if entries and not np.isfinite(before + after):
            continue
        entry |= {"baseline": "previous" if plain else "expected", "score": rounded(cause.score, 3)}
        entry |= {"share": int(1000 * cause.score**2 / whole) / 1000 if is_cause else 0.0, "clear": is_cause}
        entries.append(_with_figures(entry, before, after))
        length = min(len(graphs), newer + 16, index + 1, HISTORY)
        shapes.append(_shape(cause, departure.causes[0] if follows_total else cause, expected, newer, length, index))
    return entries, shapes


def _expected(departure: Departure, cause: Cause, after: float) -> float:
    """The mean since the onset, had the series kept to its forecast."""
    compared, quantity = departure.comparisons[cause.table], cause.table.quantity
    if quantity.is_amount:
        graphs = compared.observations[0] if quantity.scale == "amount" else compared.observations.max()
        value, expected = (float(sums[cause.slot] / max(graphs, 1)) for sums in (compared.value, compared.expected))
        # The series of a node or a total leaves out what other incidents add to it. The graphs do not.
        return expected if math.isclose(value, after, rel_tol=1e-3) else max(expected + after - value, 0.0)
    gap = float(compared.gap[cause.slot] / max(compared.observations[cause.slot], 1))
    return after - gap if quantity.scale == "linear" else float((after + quantity.unit) * np.exp(-gap) - quantity.unit)


def _shape(cause: Cause, follows: Cause, expected: float, newer: int, length: int, index: int) -> Shape:
    """The seasonal forecast of the series that it `follows`, moved so that its mean since the onset is `expected`."""
    table = cause.table
    seasonal = table.past(np.array([follows.slot]), index + 1 - length, index + 1)[1][:, 0]
    seasonal = np.where(np.isnan(seasonal), seasonal[-1], seasonal)
    if table.is_amount:
        centre = seasonal * expected / mean if (mean := seasonal[-newer:].mean()) > 0 else np.full(length, expected)
        noise = table.get("noise", cause.slot)
        width = _BAND * np.sqrt(noise * (centre + noise / 2))
        return Shape(centre, np.maximum(centre - width, 0), centre + width)
    width, centre = _BAND * table.get("deviation", cause.slot), seasonal - seasonal[-newer:].mean()
    if table.quantity.scale == "linear":
        return Shape(*(expected + centre + side * width for side in (0, -1, 1)))
    return Shape(*(expected * np.exp(np.clip(centre + side * width, -50, 50)) for side in (0, -1, 1)))


def measured_again(
    panel: Panel, entries: Sequence[Entry], after: Sequence[Graph], before: Sequence[Graph] = ()
) -> list[Entry]:
    """The same entries, with `after` taken from these graphs, and `before` too if there are any."""
    again = []
    for entry in entries:
        old = _mean(*values_of(panel, entry, before)) if before else entry["before"]
        entry = entry | {"baseline": "previous"} if before else entry
        again.append(_with_figures(entry, np.nan if old is None else old, _mean(*values_of(panel, entry, after))))
    return again


def creep_entries(series: Sequence[Creep], directed: bool) -> list[Entry]:
    return [_with_figures(_named(creep.cause, directed), creep.before, creep.after) for creep in series[:MOST_ENTRIES]]


def plot_of(entry: Entry, values: np.ndarray, shape: Shape | None) -> dict[str, Any]:
    def padded(numbers: np.ndarray) -> list[float | None]:
        return [None] * (len(values) - len(numbers)) + [
            rounded(number, 5) for number in numbers[-len(values) :].tolist()
        ]

    band = shape or Shape(*[np.empty(0)] * 3)
    return {
        "subject": entry["subject"],
        "values": padded(values),
        **{name: padded(part) for name, part in band._asdict().items()},
    }
