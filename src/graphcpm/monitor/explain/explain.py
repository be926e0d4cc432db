"""Ranks what moved in a change, and says it in one sentence."""

from functools import partial
from typing import Any

import numpy as np

from graphcpm.monitor.events import Finding
from graphcpm.monitor.explain import phrases, summary, wording
from graphcpm.monitor.explain.attributes import Labels, holds_points, read_attributes
from graphcpm.monitor.explain.elements import element_movements
from graphcpm.monitor.explain.movements import MOST_ENTRIES, Entry, Movement, Tally
from graphcpm.monitor.explain.selection import Selection, select
from graphcpm.monitor.explain.stack import Stack
from graphcpm.monitor.explain.totals import Totals
from graphcpm.monitor.graphs.convert import POINT_ATTRIBUTE
from graphcpm.monitor.series.calendar import usual_interval
from graphcpm.monitor.series.measures import quantity_of
from graphcpm.monitor.settings import GraphSettings

_GUESSES = 3
_SUGGESTIVE = 6.0  # a signal that noise gives one measure about once in 70 times
# Factors on the signal for ranking. More traffic brings more errors, nodes and labels, so a likely cause goes first.
_PRIORITY = {"degree": 4.0, "amount": 4.0, "edges_with_repeats": 4.0, "nodes": 2.0, "edges": 2.0, "variation": 0.7}


def explain(finding: Finding) -> dict[str, Any]:
    """The `what_changed` and `summary` of an event."""
    selection = select(finding)
    stack = Stack([finding.graphs[row] for row in selection.rows])
    points, interval = holds_points(stack), usual_interval(np.array(finding.times, float))
    with np.errstate(all="ignore"):  # a measure that cannot be taken becomes NaN, and then has no signal
        elements, totals = _measure(finding, stack, selection, points)
    standstill = _standstill(finding, stack, selection)
    local, broad = _clear(elements), _clear(totals)
    if standstill:
        local, broad = [], [movement for movement in broad if "node" not in movement.entry]
    whole = max(elements.excess, _signal(local))
    # If a few nodes and edges hold most of the signal, the totals moved only because of them, and are left out.
    hub = any(movement.entry["measure"] == "degree" for movement in broad)
    few = local and elements.clear_count <= MOST_ENTRIES and _signal(local) >= whole / 2 and not hub
    ranked = local if few else _totals_first(broad, local, whole) or _guesses(totals, elements)
    whole = max(whole, _signal(ranked))
    baseline = {"baseline": "previous" if selection.phases is None else "expected"}
    entries = [_finish(movement, whole, stack.directed, points) | baseline for movement in ranked]
    if standstill:
        text = phrases.sentence(standstill)
    elif few:
        text = summary.of_few(entries, interval)
    elif broad or local:
        text = summary.of_many(entries, elements.clear_count, interval)
    else:
        text = summary.of_none(entries[0] if ranked and ranked[0] in _suggestive(totals) else None, interval)
    return {"what_changed": entries, "summary": text}


def _measure(finding: Finding, stack: Stack, selection: Selection, points: bool) -> tuple[Tally, Tally]:
    """The movements of single nodes and edges, and those of the whole graph."""
    identified, (on_nodes, on_edges) = finding.encoder.schema.identified, read_attributes(stack, finding.encoder)
    elements, totals = Tally(), Totals(stack, selection, len(on_nodes) + len(on_edges))
    if not points:
        totals.add_sizes(identified)
        for table, of, attributes in ((stack.nodes, "nodes", on_nodes), (stack.edges, "edges", on_edges)):
            for attribute in attributes:
                totals.add_attribute(table, of, attribute, extremes=not identified)
    if points or identified:
        elements = element_movements(stack, selection, on_nodes, on_edges, totals.tally)
        totals.add_hubs()
    else:
        totals.add_substructures(*([one for one in side if isinstance(one, Labels)] for side in (on_nodes, on_edges)))
    totals.add_variation(finding.distances)
    return elements, totals.tally


def _strongest(movements: list[Movement]) -> list[Movement]:
    return sorted(movements, key=lambda movement: -movement.signal)


def _clear(tally: Tally) -> list[Movement]:
    return [movement for movement in _strongest(tally.movements) if movement.clear]


def _signal(movements: list[Movement]) -> float:
    return sum(movement.signal for movement in movements)


def _priority(movement: Movement, totals: list[Movement]) -> float:
    entry, attribute = movement.entry, movement.entry.get("attribute")
    if entry["measure"] == "variation" and entry["kind"] == "graph" and attribute is None:
        return 0.0  # a distance between graphs tells the reader less than any other measure
    erratic = [one for one in totals if one.entry["measure"] == "variation" and one.entry.get("attribute") == attribute]
    if entry["measure"] in ("amount", "level") and _signal(erratic) > movement.signal:
        return 0.0  # a wider scatter moves the mean of skewed values as a side effect
    if attribute and quantity_of(attribute, np.ones(1), False, GraphSettings()).scale == "errors":
        return movement.signal
    return movement.signal * _PRIORITY.get(entry["measure"], 1.0)


def _totals_first(broad: list[Movement], local: list[Movement], whole: float) -> list[Movement]:
    """The signal of the nodes and edges that are not listed is credited to the totals."""
    broad = sorted(broad, key=partial(_priority, totals=broad), reverse=True)
    broad = broad[: max(MOST_ENTRIES // 2, MOST_ENTRIES - len(local))]
    local = local[: MOST_ENTRIES - len(broad)]
    gain = max((whole - _signal(local)) / (_signal(broad) or 1), 1)
    return [movement._replace(signal=gain * movement.signal) for movement in broad] + local


def _suggestive(totals: Tally) -> list[Movement]:
    """Totals that are nearly significant, and numbers of nodes or edges that changed by half or more."""

    def notable(entry: Entry) -> bool:
        values = entry["before"], entry["after"]
        return entry["measure"] in ("nodes", "edges") and max(values) >= 1.5 * min(values) + 2

    graph_wide = (one for one in _strongest(totals.movements) if one.entry["kind"] == "graph")
    return [one for one in graph_wide if one.signal >= _SUGGESTIVE or notable(one.entry)]


def _guesses(totals: Tally, elements: Tally) -> list[Movement]:
    """For when nothing is clear. Totals go first, since the strongest of many edges is large by chance alone."""
    likely = _suggestive(totals)
    rest = [one for one in _strongest(elements.movements + totals.movements) if one not in likely and not one.clear]
    return (likely + rest)[:_GUESSES]


def _standstill(finding: Finding, stack: Stack, selection: Selection) -> str | None:
    """Describes a feed that went silent, came back or froze. No single node or edge is to blame then."""
    rows, split, edges = selection.rows, selection.split, stack.edges.sizes
    if not edges[split:].any() and edges[:split].mean() >= 2:
        return f"the feed went silent: graphs that had about {edges[:split].mean():,.0f} edges now have none"
    if not edges[:split].any() and edges[split:].mean() >= 2:
        return f"the feed is no longer silent: graphs that had no edges now have about {edges[split:].mean():,.0f}"
    moves = finding.distances[rows[:-1], rows[1:]]
    still = len(moves) - split >= 2 and not moves[split:].any() and np.count_nonzero(moves) >= 0.9 * split > 2
    if still and len({finding.graphs[row] for row in rows[split:]}) == 1:
        return "the feed froze: graphs that used to vary are now all the same"
    return None


def _finish(movement: Movement, whole: float, directed: bool, points: bool) -> Entry:
    entry = dict(movement.entry)
    if points and "attribute" in entry:
        entry["kind"] = "component"
        entry.pop("node", None)
        if entry["attribute"] == POINT_ATTRIBUTE:
            del entry["attribute"]
    return {
        **entry,
        "share": int(1000 * movement.signal / whole + 1e-6) / 1000 if whole else 0.0,
        "clear": movement.clear,
        "subject": phrases.subject(entry, directed),
        "movement": wording.movement(entry),
    }
