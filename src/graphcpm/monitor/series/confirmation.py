"""Checks a score that has passed its threshold against the series' own recent values.

Forecasts and running sums can be misled by creep, by outliers, and by a burst that was too ordinary to report.
"""

import math

import numpy as np

from graphcpm.monitor.series.state import HISTORY
from graphcpm.monitor.series.table import SeriesTable
from graphcpm.monitor.statistics.dating import looks_like_step

_CLEAR = 3.0  # standard deviations
_FEWEST_FOR_MEDIAN = 5  # observations, so that two outliers do not move it
_BLOCK = 12  # observations; longer than a run, so that one burst spoils at most two blocks
_NEAR = 0.25  # of the way back from a burst
_SLIGHT = 0.15  # as a logarithm; a smaller shift is not urgent, and can wait until it is plainly a step
_FADED = 0.8  # a shock that loses a tenth in each graph is down to this before a sum shows it


class Gaps:
    """One series' gaps from its seasonal forecast, around an onset. They are positive in the departure's direction."""

    def __init__(self, table: SeriesTable, slot: int, onset: int, index: int, direction: float) -> None:
        first = max(index + 1 - HISTORY, 0)
        values, seasonal = table.past(np.array([slot]), first, index + 1)
        self._table, self._deviation = table, table.get("deviation", slot)
        self._sign, self._size = float(np.sign(direction)), float(seasonal.mean()) + table.unit
        gaps = (values - seasonal)[:, 0] * self._sign
        self._before, self._after = (part[~np.isnan(part)] for part in np.split(gaps, [onset - first]))

    def is_return(self) -> bool:
        """Whether the series has merely come back from a burst to where it mostly was."""
        if len(self._before) < 3 * _BLOCK or not len(self._after):
            return False
        now, burst = self._after.mean(), self._before[-_BLOCK // 2 :].mean()
        return bool(abs(now - self._usual()) < _NEAR * (now - burst))

    def usual_baseline(self) -> float:
        """What mostly corrected the seasonal forecast before the onset: a factor for an amount, a term for a level."""
        gap = self._usual() * self._sign
        return max(1 + gap / self._size, 0.0) if self._table.is_amount else gap

    def may_be_creep(self) -> bool:
        """Whether a level has moved only slightly, and might have done so gradually."""
        if self._table.quantity.scale != "logarithmic" or not len(self._before) or not len(self._after):
            return False
        return self._after.mean() - self._before.mean() < _SLIGHT and not looks_like_step(self._before, self._after)

    def is_fading(self) -> bool:
        """Whether the departure is already ending by itself."""
        if len(self._after) < 4:
            return False
        early, late = (float(np.median(half)) for half in np.array_split(self._after, 2))
        return late < _FADED * early and (early - late) * math.sqrt(len(self._after)) / 2 > _CLEAR * self._deviation

    def is_carried_by_outliers(self) -> bool:
        """A shift of a level moves its median as well. An amount may be mostly 0, but one graph is too few."""
        if self._table.is_amount:
            return bool(self._after.sum() - self._after.max(initial=0) < self._deviation)
        if not len(self._before) or len(self._after) < _FEWEST_FOR_MEDIAN:
            return True
        shift = np.median(self._after) - np.median(self._before)
        return bool(shift * math.sqrt(len(self._after)) < _CLEAR * self._deviation)

    def _usual(self) -> float:
        blocks = len(self._before) // _BLOCK
        return float(np.median(self._before[-blocks * _BLOCK :].reshape(blocks, _BLOCK).mean(axis=1)))
