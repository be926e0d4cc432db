"""What moved among nodes and edges that keep their identity."""

from collections.abc import Callable, Sequence

import numpy as np

from graphcpm.monitor.explain.attributes import Labels, Numbers
from graphcpm.monitor.explain.comparison import direction, mean, median, presence, shift, spread, steps, without_rhythm
from graphcpm.monitor.explain.movements import Entry, Tally, averages, levels, pair
from graphcpm.monitor.explain.selection import Selection
from graphcpm.monitor.explain.stack import Stack, Table, distinct

Namer = Callable[[int], Entry]
_MOST_CELLS = 1_000_000
_WIDER = 1.4  # the factor by which the median step must change to count as a change on most nodes or edges


def element_movements(
    stack: Stack,
    selection: Selection,
    on_nodes: Sequence[Numbers | Labels],
    on_edges: Sequence[Numbers | Labels],
    totals: Tally,
) -> Tally:
    """A change of variation that most nodes or edges share is added to `totals`, in place of an entry for each."""

    def node(item: int) -> Entry:
        return {"kind": "node", "node": stack.ids[item]}

    def edge(item: int) -> Entry:
        source, target = stack.pairs[item]
        return {"kind": "edge", "source": stack.ids[source], "target": stack.ids[target]}

    tally = Tally(len(on_nodes) + len(on_edges))
    for table, name, attributes in ((stack.edges, edge, on_edges), (stack.nodes, node, on_nodes)):
        _add_presence(tally, table, selection, name)
        for attribute in attributes:
            if isinstance(attribute, Numbers):
                _add_numbers(tally, totals, table, selection, name, attribute)
            else:
                _add_labels(tally, table, selection, name, attribute)
    return tally


def _persistence(keys: np.ndarray, width: int, hits: np.ndarray, graphs: int) -> float:
    """The lag-1 autocorrelation of being present. Each key is graph × `width` + item, and they ascend."""
    if graphs < 3 or not len(keys):
        return 0.0
    stays = np.count_nonzero(np.isin(keys + width, keys, assume_unique=True)) / (graphs - 1)
    by_chance = float(hits @ (hits - 1)) / (graphs * (graphs - 1))
    room = hits.sum() / graphs - by_chance
    return float(np.clip((stays - by_chance) / room, 0, 1)) if room > 1e-9 else 0.0


def _add_presence(tally: Tally, table: Table, selection: Selection, name: Namer) -> None:
    old, new = selection.split, len(table.sizes) - selection.split
    was, now = table.counts(old)
    persistence = _persistence((table.owner * table.items + table.item)[: was.sum()], table.items, was, old)
    signal, surprise = presence((was, now), (old, new), persistence)

    def describe(item: int) -> Entry:
        return {**name(item), "measure": "presence", **pair(was[item] / old, now[item] / new)}

    tally.add(signal, describe, surprise=surprise)


def _add_labels(tally: Tally, table: Table, selection: Selection, name: Namer, attribute: Labels) -> None:
    width = len(attribute.labels)
    keys, which = distinct(table.item * width + attribute.codes, table.items * width)
    items, codes = np.divmod(keys, width)
    old, new = (counts[items] for counts in table.counts(selection.split))
    cut = table.sizes[: selection.split].sum()
    was, now = np.bincount(which[:cut], minlength=len(keys)), np.bincount(which[cut:], minlength=len(keys))
    persistence = _persistence((table.owner * len(keys) + which)[:cut], len(keys), was, selection.split)
    signal, surprise = presence((was, now), (old, new), persistence)
    gained = now * old > was * new  # one label's gain is another's loss, so only gains are reported

    def describe(key: int) -> Entry:
        rivals = np.flatnonzero(items == items[key])
        usual = rivals[was[rivals].argmax()]
        subject, label = {**name(items[key]), "attribute": attribute.name}, attribute.labels[codes[key]]
        if 2 * was[usual] > old[key] and 2 * now[key] > new[key] and usual != key:
            return {**subject, "measure": "label", "before": attribute.labels[codes[usual]], "after": label}
        return {**subject, "value": label, "measure": "frequency", **pair(was[key] / old[key], now[key] / new[key])}

    tally.add(signal * gained, describe, attribute.weight, surprise * gained)


def _promising(table: Table, split: int, scaled: np.ndarray) -> tuple[np.ndarray, int]:
    """The items to test, and how many have enough values for a test.

    If those would not fit in `_MOST_CELLS`, only the ones whose mean moved furthest are returned.
    """
    was, now = table.counts(split)
    items = np.flatnonzero((was > 1) & (now > 0))
    room = max(_MOST_CELLS // (len(table.sizes) * scaled.shape[1]), 1)
    if len(items) <= room:
        return items, len(items)
    cut = table.sizes[:split].sum()

    def means(rows: slice, part: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return (np.bincount(table.item[rows], np.where(part[rows] == part[rows], part[rows], 0), table.items) / counts)[
            items
        ]

    gaps = [means(np.s_[cut:], part, now) - means(np.s_[:cut], part, was) for part in scaled.T]
    promise = np.abs(gaps).max(axis=0) / np.sqrt(1 / was[items] + 1 / now[items])
    return np.sort(items[np.argsort(-promise, kind="stable")[:room]]), len(items)


def _by_graph(table: Table, items: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A row for each graph, and a column for each component of each of these items."""
    places = np.full(table.items, len(items))
    places[items] = np.arange(len(items))
    matrix = np.full((len(table.sizes), len(items) + 1, values.shape[1]), np.nan)
    matrix[table.owner, places[table.item]] = values
    return matrix[:, :-1].reshape(len(table.sizes), -1)


def _add_numbers(
    tally: Tally, totals: Tally, table: Table, selection: Selection, name: Namer, attribute: Numbers
) -> None:
    split, width, weight = selection.split, attribute.given.shape[1], attribute.weight
    scaled = attribute.scaled()
    items, candidates = _promising(table, split, scaled)
    if not candidates:
        return
    scaled, given = without_rhythm(_by_graph(table, items, scaled), selection), _by_graph(table, items, attribute.given)

    of = f"{name(items[0])['kind']}s"
    means = (
        None if attribute.calls is None else attribute.before_and_after(table, split, table.item, table.items)[:, items]
    )

    def subject(column: int) -> Entry:
        component = {"component": column % width} if width > 1 else {}
        return {**name(items[column // width]), "attribute": attribute.name, **component}

    def level(column: int) -> Entry:
        if means is not None:
            measure = "amount" if attribute.is_amount else "level"
            return {**subject(column), "of": of, "measure": measure, **pair(*means[:, column])}
        return {**subject(column), "measure": "level", **levels(given[:, [column]], split)}

    def variation(column: int) -> Entry:
        return {**subject(column), "measure": "variation", **averages(*steps(given[:, [column]], split))}

    def variation_everywhere(_: int) -> Entry:
        typical = (median(mean(side)[:, None])[0] for side in steps(given, split))
        return {"kind": "graph", "of": of, "attribute": attribute.name, "measure": "variation", **pair(*typical)}

    moved = shift(scaled[:split], scaled[split:], alike=True)
    # The test sees only the graphs that have the edge, which can carry more in each of them and yet less in total.
    agrees = True if means is None else direction(scaled, split) == np.sign(means[1] - means[0])
    tally.add(moved * agrees, level, weight, looked_at=candidates * width)
    # On a log scale the steps of a positive number do not grow with its level. Signed numbers are compared as they are.
    before, after = steps(np.where((given < 0).any(axis=0), without_rhythm(given, selection), scaled), split)
    usual = mean(before)
    everywhere = median((mean(after) / usual)[:, None])[0]
    if scaled.shape[1] >= 4 and not 1 / _WIDER < everywhere < _WIDER:
        already = totals.clear_count
        totals.add(
            spread(*(median((side / usual).T)[:, None] for side in (before, after))), variation_everywhere, weight
        )
        if totals.clear_count > already:
            tally.excess += totals.movements[-1].signal if totals.movements else 0
            return
    varied = spread(before, after)
    tally.add(varied * (varied > moved), variation, weight, looked_at=candidates * width)
