"""Moves the forecasts to the level of an incident that has lasted."""

import numpy as np

from graphcpm.monitor.series.elements import NO_SLOT, TOTAL_SLOT
from graphcpm.monitor.series.holding import release
from graphcpm.monitor.series.load import link, sum_basket
from graphcpm.monitor.series.state import COVERED, FREE, SUMS, TESTS
from graphcpm.monitor.series.table import RELEARNING, SeriesTable

_PLAIN = 5.0  # standard deviations
_FARTHEST = 20.0  # times; a series that has moved farther starts again


def accept(table: SeriesTable, slots: np.ndarray, index: int) -> None:
    """Make the level at which these series were held their normal one. They keep the shape of their rhythm."""
    covered, scale = table.field("status") == COVERED, table.quantity.scale
    change = table.field("held_value")[slots] / table.field("held_forecast")[slots]
    # That was against a forecast which had been corrected for the latest graphs. The profiles were not.
    forecast, seasonal = (table.field(name)[slots] + table.unit for name in ("forecast", "seasonal"))
    change = change * forecast / seasonal if table.is_amount else change + forecast - seasonal
    release(table, slots)
    is_free, is_part = table.field("status") == FREE, table.field("is_part") > 0
    starts_again = covered & is_free
    if scale == "amount":
        slots, change = _with_aggregates(table, slots, change, starts_again)
    elif scale == "errors":  # every aggregate weights its calls by error rates, relative to the overall one
        starts_again |= is_free & ~is_part & bool(len(slots))
    else:  # an aggregate of levels is measured from its parts' means, which move now
        starts_again[slots] = ~is_part[slots]
    if table.is_amount:  # what was thin says little about a level that is far higher
        is_thin = table.field("mean")[slots] < _FARTHEST * table.unit
        starts_again[slots] |= ~(change > 1 / _FARTHEST) | (is_thin & (change > _FARTHEST))
    _rescale(table, slots[~starts_again[slots]], change[~starts_again[slots]])
    table.forget(np.flatnonzero(starts_again))
    if TOTAL_SLOT in slots:
        table.lasting.sums = []
    if scale == "amount":
        link(table.shared, sum_basket(table.blocks, table.young(index), index)[0])


def _with_aggregates(
    table: SeriesTable, slots: np.ndarray, change: np.ndarray, freed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Adds the nodes and the total in which held edges have counted at their forecasts, and will now count in full."""
    rows, forecast = table.elements.rows[: table.count], table.field("forecast").astype(float)
    growth, sums = np.zeros(table.count + 1), np.zeros(table.count + 1)  # `NO_SLOT` points at the last
    growth[slots] = change - 1
    source, target = rows["source"], np.where(rows["target"] == rows["source"], NO_SLOT, rows["target"])
    of_node = np.where(growth[source] != 0, growth[source], growth[target])
    by_growth = (forecast + table.unit * (growth[:-1] > 0)) * np.where(freed, of_node, growth[:-1])
    gap = table.field("value") - forecast
    is_plain = freed & (np.abs(gap) > _PLAIN * table.field("deviation"))  # the edges of a node may have moved unalike
    added = np.where(is_plain, gap, by_growth) * table.field("is_part")
    for ends in (source, target):
        np.add.at(sums, ends, added)
    sums[TOTAL_SLOT], sums[slots] = added.sum(), 0
    others = np.flatnonzero((np.abs(sums[:-1]) > table.field("deviation") / 2) & (table.field("status") == FREE))
    return np.append(slots, others), np.append(change, 1 + sums[others] / (forecast[others] + table.unit))


def _rescale(table: SeriesTable, slots: np.ndarray, change: np.ndarray) -> None:
    amounts = table.is_amount
    move = np.multiply if amounts else np.add
    # All sums start again as short ones, so that they take up an error in `change` together and none reports it.
    weight = table.field("forecast_sum", 0)[slots] * (change if amounts else 1)
    for memory in range(SUMS):
        table.put("forecast_sum", slots, weight, memory)
        table.put("value_sum", slots, weight * amounts, memory)
    table.put("muted", slots, RELEARNING)
    for name in ("mean", "day", "week", "day_in_hour"):
        table.put(name, slots, move(table.field(name)[slots], change))
    for profile in (table.profiles.day, table.profiles.week):
        for slot, row in profile.rows.items():  # a first visit may have been at either level
            row[slots] = move(row[slots], change) if profile.visits.get(slot, 0) > 1 else np.nan
    table.history[:, :, slots] = move(table.history[:, :, slots], change)
    table.trend[:, slots] = np.nan
    if amounts:
        table.put("mean_size", slots, table.field("mean_size")[slots] * change)
        for test in range(TESTS):  # noise beyond Poisson's may grow with the amount
            variance = table.field("variance", test)[slots]
            excess = np.maximum(variance - table.unit, 0) * np.maximum(change - 1, 0)
            table.put("variance", slots, variance + excess, test)
    # The noise at the new level may differ, so it is soon learned again.
    table.put("information", slots, np.minimum(table.field("information")[slots], 8))
    table.put("observed", slots, 0)  # this graph was forecast at the old level
