"""Chooses, among the series that moved, the few that explain the rest."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from graphcpm.monitor.series.comparison import Comparison
from graphcpm.monitor.series.elements import EDGE, INCOMING, OUTGOING, TOTAL_SLOT
from graphcpm.monitor.series.table import SeriesTable

_CLEAR = 3.0  # standard deviations
_MOST_OF_IT = 0.75
_SLIGHT = 0.15  # of the largest shift among the edges of a node
_MOST_NODES = 12
_HEAD_START = 3.0  # on the score of slowness and errors, which is less than that of traffic for a fault as grave
_SLOW = 0.4  # as a logarithm: half as slow again


class Cause(NamedTuple):
    table: SeriesTable
    slot: int
    score: float

    @property
    def role(self) -> int:
        return int(self.table.elements.rows["role"][self.slot])

    @property
    def ends(self) -> tuple[str | None, str | None]:
        """The node that its edges leave, and the one that they reach."""
        elements, row = self.table.elements, self.table.elements.rows[self.slot]
        if self.role == EDGE:
            return elements.names.get(int(row["source"])), elements.names.get(int(row["target"]))
        name = elements.names.get(self.slot)
        return (name, None) if self.role == OUTGOING else (None, name)

    @property
    def node(self) -> str | None:
        """The one to blame: an edge's target."""
        source, target = self.ends
        return source if target is None else target

    @property
    def spreads_to_callers(self) -> bool:
        """Slowness and errors do."""
        return self.score > 0 and self.table.quantity.scale != "amount" and not self.table.quantity.on_nodes


def stood_still(cause: Cause, compared: Comparison) -> bool:
    """Whether a level such as a latency stayed as it was, and only its forecast moved, with the load or the hour."""
    gap, slot = compared.gap[cause.slot], cause.slot
    moved = compared.value[slot] - compared.observations[slot] * compared.previous[slot]
    return cause.table.quantity.scale == "logarithmic" and bool(moved * gap < gap * gap / 2)


def parts_of(table: SeriesTable, slot: int) -> np.ndarray:
    rows = table.elements.rows[: table.count]
    if slot == TOTAL_SLOT:
        return np.flatnonzero(table.field("is_part"))
    return np.flatnonzero((rows["source"] == slot) | (rows["target"] == slot))


def causes_in(table: SeriesTable, compared: Comparison, moved: np.ndarray) -> list[Cause]:
    """A node is a cause if several of its edges moved together, and the total if no node or edge accounts for it."""
    is_part, score = table.field("is_part") > 0, compared.score
    moved, explained, slots = moved.copy(), np.zeros(table.count, bool), []
    nodes = np.flatnonzero(moved & ~is_part)
    nodes = nodes[nodes != TOTAL_SLOT]
    for node in nodes[np.argsort(-np.abs(score[nodes]), kind="stable")][:_MOST_NODES].tolist():
        parts = parts_of(table, node)
        left = parts[~explained[parts]]
        if not len(left) or _share(table, compared, left, parts, node) < 0.5:
            continue
        top = left[(compared.gap[left] * score[node] if table.is_amount else score[left] * score[node]).argmax()]
        rest = left[left != top]
        most_moved = 2 * (score[rest] * np.sign(score[node]) >= _CLEAR).sum() > len(parts)
        if most_moved or _share(table, compared, rest, parts, node) >= 1 - _MOST_OF_IT:
            slots.append(node)
            explained[parts] = True
        else:
            moved[top] = True
    slots += np.flatnonzero(moved & is_part & ~explained).tolist()
    slots.sort(key=lambda slot: -abs(score[slot]))
    if moved[TOTAL_SLOT] and not _explains_total(table, compared, slots[:_MOST_NODES]):
        slots.insert(0, TOTAL_SLOT)
    return [Cause(table, slot, float(score[slot])) for slot in slots]


def _share(table: SeriesTable, compared: Comparison, some: np.ndarray, parts: np.ndarray, whole: int) -> float:
    """How much of an aggregate's movement these of its parts make: by amount, or for a level by their number."""
    sign = np.sign(compared.score[whole])
    if table.is_amount:
        return float(compared.gap[some].sum() * sign / (abs(compared.gap[whole]) + 1e-300))
    clear = compared.score * sign >= min(_CLEAR, (compared.score[parts] * sign).max())
    shifts = compared.gap * sign / np.maximum(compared.observations, 1)
    clear &= shifts >= _SLIGHT * shifts[parts].max()
    return float(
        clear[some].sum()
        / (max(clear[parts].sum(), 1) if len(some) == len(parts) else max((compared.observations[parts] > 0).sum(), 1))
    )


def _explains_total(table: SeriesTable, compared: Comparison, slots: Sequence[int]) -> bool:
    parts, sign = parts_of(table, TOTAL_SLOT), np.sign(compared.score[TOTAL_SLOT])
    if table.is_amount:
        alone = len(parts) > 1 and not compared.value[parts].any()  # everything stopped
        return not alone and any(compared.gap[slot] * sign >= abs(compared.gap[TOTAL_SLOT]) / 2 for slot in slots)
    clear, observed = compared.score[parts] * sign >= _CLEAR, compared.observations[parts] > 0
    return bool(slots) and (clear.sum() < 0.75 * observed.sum() or observed.sum() < 6)


def ranked(causes: Sequence[Cause], comparisons: Mapping[SeriesTable, Comparison]) -> list[Cause]:
    """The strongest first, but slowness and errors before the traffic that they hold up, and callees before callers."""

    def strength(cause: Cause) -> tuple[int, float]:
        # Clients that wait for an answer send less, so only a total that rose explains slowness.
        held_up = slowed and cause.score < 0 and cause.table.is_amount
        tier = 0 if stood_still(cause, comparisons[cause.table]) else 1 if held_up else 2 + (cause.slot == TOTAL_SLOT)
        return tier, abs(cause.score) * (_HEAD_START if cause.spreads_to_callers else 1)

    slowed = any(_holds_up_traffic(cause, comparisons[cause.table]) for cause in causes)
    order = sorted(causes, key=strength, reverse=True)
    lead, compared = order[0], comparisons[order[0].table]
    alike = [one for one in order if one.table is lead.table and one.spreads_to_callers]
    visited = {lead.ends[0]}
    while lead.spreads_to_callers and (node := lead.ends[1]) is not None and node not in visited:
        visited.add(node)
        below = [one for one in alike if _is_called_by(one, node)]
        # A service whose calls to everyone are slow is itself the likely cause.
        if not below or below[0].role == OUTGOING:
            break
        lead = below[0]
    above = [one for one in alike if one.ends[1] == lead.ends[0]] if lead.role == EDGE and lead in alike else []
    if above and _only_for_this_caller(lead, compared) and _added(lead, compared) < _added(above[0], compared) / 2:
        lead = above[0]
    return [lead, *(cause for cause in order if cause is not lead)]


def _holds_up_traffic(cause: Cause, compared: Comparison) -> bool:
    is_far = cause.table.is_amount or compared.gap[cause.slot] >= _SLOW * compared.observations[cause.slot]
    return cause.spreads_to_callers and cause.slot != TOTAL_SLOT and bool(is_far)


def _only_for_this_caller(edge: Cause, compared: Comparison) -> bool:
    """Whether the edge's target has other callers, and served them as usual."""
    parts = parts_of(edge.table, int(edge.table.elements.rows["target"][edge.slot]))
    others = parts[(parts != edge.slot) & (compared.observations[parts] > 0)]
    return bool(len(others)) and bool(compared.score[others].max() < edge.score / 2)


def _added(cause: Cause, compared: Comparison) -> float:
    """By how much an edge rose in the attribute's own units, or the most that one of a node's edges did."""
    slots = np.array([cause.slot]) if cause.role == EDGE else parts_of(cause.table, cause.slot)
    value, expected = (
        sums[slots] / np.maximum(compared.observations[slots], 1) for sums in (compared.value, compared.expected)
    )
    return float(
        (np.exp(value) - np.exp(expected) if cause.table.quantity.scale == "logarithmic" else value - expected).max()
    )


def _is_called_by(cause: Cause, node: str) -> bool:
    if cause.role != INCOMING:
        return cause.ends[0] == node
    elements = cause.table.elements
    return any(
        elements.names.get(source) == node
        for source in elements.rows["source"][parts_of(cause.table, cause.slot)].tolist()
    )
