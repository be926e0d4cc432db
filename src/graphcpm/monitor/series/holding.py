"""Takes series out of testing for the length of an incident, and puts them back."""

import numpy as np

from graphcpm.monitor.series.comparison import Comparison
from graphcpm.monitor.series.elements import NO_SLOT, TOTAL_SLOT
from graphcpm.monitor.series.gather import cover
from graphcpm.monitor.series.state import COVERED, FIRST_SUM, FREE, HISTORY, MEMORIES, SUMS, TESTS
from graphcpm.monitor.series.table import VALUE, SeriesTable

_RUN_FIELDS = ("residual", "last_residual", "last_gap", "waiting_square", "run", "run_sum", "run_peak", "silence")
_BACKOFF = 2.0  # on the variance
_ONSET_SLACK = 4  # graphs; a new series starts with two, and an onset may be dated two late
_TAINTED = 12  # a running sum that is more than this many times as long as the incident has hardly felt it


def hold(table: SeriesTable, slots: np.ndarray, status: float, incident: int, compared: Comparison) -> None:
    count, offset = compared.observations[slots], table.unit * (compared.gap[slots] > 0)
    if table.is_amount:
        table.put("held_value", slots, compared.value[slots] + offset * count)
        table.put("held_forecast", slots, compared.expected[slots] + offset * count + 1e-30)
    else:
        table.put("held_value", slots, compared.gap[slots])
        table.put("held_forecast", slots, np.maximum(count, 1))
    for name, value in (("status", status), ("incident", incident), ("recovery", 0), ("recovering", 0)):
        table.put(name, slots, value)
    _cover(table)


def unlearn(table: SeriesTable, moved: np.ndarray, compared: Comparison, onset: int, index: int) -> None:
    """Make the series that an incident touched forget the graphs since its onset, so that they do not report it."""
    touched = moved | (table.field("status") == COVERED) & (compared.score != 0)
    touched[_aggregates_of(table, touched)] = True
    slots = np.flatnonzero(touched & ((table.field("status") == FREE) | (table.field("recovering") == 0)))
    baseline, amounts = compared.baseline[slots], table.is_amount
    if moved[TOTAL_SLOT]:
        table.lasting.forget(index + 1 - onset)
    for memory in range(SUMS):
        if MEMORIES[memory] <= _TAINTED * (index + 1 - onset):
            table.put("value_sum", slots, table.field("forecast_sum", memory)[slots] * baseline, memory)
    _end_excursions(table, slots)
    for test in range(FIRST_SUM, TESTS):
        table.put("square", slots, table.field("variance", test)[slots], test)
    table.put("observed", slots[table.field("status")[slots] == FREE], 0)
    values, seasonal = table.past(slots, onset, index + 1)
    expected = np.where(np.isnan(values), np.nan, seasonal * baseline if amounts else seasonal + baseline)
    table.history[np.arange(onset, index + 1)[:, None] % HISTORY, VALUE, slots] = expected


def back_off(table: SeriesTable, moved: np.ndarray) -> None:
    """Traffic that has leapt once tends to leap again, so it counts as noisier until it has learned better."""
    for test in range(TESTS):
        table.put("variance", np.flatnonzero(moved), table.field("variance", test)[moved] * _BACKOFF, test)


def release(table: SeriesTable, slots: np.ndarray) -> None:
    table.put("status", slots, FREE)
    _cover(table)


def forget_stand_ins(table: SeriesTable, graphs: int) -> None:
    """What came with an incident of this length and has gone with it, such as a backup route, is no new incident."""
    if table.quantity.scale == "amount":
        age, is_gone = table.field("age"), (table.field("value") == 0) & (table.field("status") == FREE)
        came_with_it = (age >= graphs / 2) & (age <= graphs + _ONSET_SLACK) & (table.field("presence") > 0.75)
        table.forget(np.flatnonzero(is_gone & came_with_it))


def absorb(table: SeriesTable, slot: int) -> None:
    """Let the long running sums catch up with a series that has only crept away from them."""
    slots, recent = np.array([slot]), table.get("value_sum", slot, 1) / (table.get("forecast_sum", slot, 1) + 1e-30)
    for memory in range(2, SUMS):
        table.put("value_sum", slots, table.get("forecast_sum", slot, memory) * recent, memory)
    _drop_peaks(table, slots)


def resume(table: SeriesTable, slot: int, baseline: float) -> None:
    """Make the running sums forget a burst that has passed."""
    slots = np.array([slot])
    for memory in range(SUMS):
        table.put("value_sum", slots, table.get("forecast_sum", slot, memory) * baseline, memory)
    _end_excursions(table, slots)


def _end_excursions(table: SeriesTable, slots: np.ndarray) -> None:
    for name in _RUN_FIELDS:
        table.put(name, slots, 0)
    _drop_peaks(table, slots)


def _drop_peaks(table: SeriesTable, slots: np.ndarray) -> None:
    for test in range(TESTS):
        table.put("peak", slots, 0, test)


def _aggregates_of(table: SeriesTable, marked: np.ndarray) -> np.ndarray:
    rows = table.elements.rows[: table.count][marked]
    slots = np.concatenate([rows["source"], rows["target"], np.full(min(len(rows), 1), TOTAL_SLOT)])
    return slots[slots != NO_SLOT]


def _cover(table: SeriesTable) -> None:
    table.held = cover(table.blocks, table.elements.rows[: table.count])
