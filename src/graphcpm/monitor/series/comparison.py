"""Every series of a table since an onset, beside what was expected of it."""

from typing import NamedTuple

import numpy as np

from graphcpm.monitor.series.state import HISTORY, SUMS
from graphcpm.monitor.series.table import SeriesTable

_BASELINE = 16  # graphs before the onset
_BURST = 6.0  # standard deviations above the upper quartile
_BORROWED = 8.0  # units of an amount, or a quarter as many observations of a level, taken from the long run


class Comparison(NamedTuple):
    """An entry for each slot. Sums are over the graphs since the onset in which the series was observed."""

    baseline: np.ndarray
    """What corrected the seasonal forecast just before the onset: a factor for an amount, a term for a level."""
    observations: np.ndarray
    value: np.ndarray
    expected: np.ndarray
    score: np.ndarray
    """The gap between those sums, in standard deviations."""
    previous: np.ndarray
    """The mean of the values themselves just before the onset."""

    @property
    def gap(self) -> np.ndarray:
        return self.value - self.expected


def compare(table: SeriesTable, onset: int, index: int) -> Comparison:
    first, slots = max(onset - max(_BASELINE, index - onset), index + 1 - HISTORY, 0), np.arange(table.count)
    values, seasonal = table.past(slots, first, index + 1)
    observed = ~np.isnan(values)
    values, seasonal, split = np.where(observed, values, 0), np.where(observed, seasonal, 0), onset - first
    if table.is_amount and split:  # a burst that was not reported must not pass for the baseline
        gaps = values[:split] - seasonal[:split]
        highest = np.sort(gaps, axis=0)[split * 3 // 4] + _BURST * table.field("deviation")
        values[:split] -= np.maximum(gaps - np.maximum(highest, 0), 0)
    old, old_seasonal, old_count = (
        values[:split].sum(axis=0),
        seasonal[:split].sum(axis=0),
        observed[:split].sum(axis=0),
    )
    value, expected, count = values[split:].sum(axis=0), seasonal[split:].sum(axis=0), observed[split:].sum(axis=0)
    if table.is_amount:
        slow, slow_weight = table.field("value_sum", SUMS - 1), table.field("forecast_sum", SUMS - 1)
        borrowed = _BORROWED * table.unit
        long_run = (slow + borrowed) / (slow_weight + borrowed)
        baseline = (old + borrowed * np.minimum(long_run, 1)) / (old_seasonal + borrowed)
        expected = np.where(
            table.field("age") <= count + 2, count * old / np.maximum(old_count, 1), expected * baseline
        )
        spread = (3 * expected + 2 * np.sqrt(value * expected) + value) / 6 * table.field("noise")
    else:
        baseline = (old - old_seasonal) / (old_count + _BORROWED / 4)
        expected = expected + count * baseline
        spread = (
            count
            * table.field("deviation").astype(float) ** 2
            * np.where(table.field("age") < 4, np.inf, 1).clip(max=1e200)
        )
    score = np.nan_to_num((value - expected) / np.sqrt(spread + 1e-300)).clip(-1e9, 1e9)
    return Comparison(baseline, count, value, expected, score, old / np.maximum(old_count, 1))
