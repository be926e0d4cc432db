"""Works out what happened when a score has passed its threshold: since when, to which series, and why."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphcpm.monitor.series import holding
from graphcpm.monitor.series.causes import Cause, causes_in, ranked, stood_still
from graphcpm.monitor.series.comparison import Comparison, compare
from graphcpm.monitor.series.confirmation import Gaps
from graphcpm.monitor.series.elements import TOTAL_SLOT
from graphcpm.monitor.series.exceedances import Exceedances, exceedances
from graphcpm.monitor.series.onset import find_onset
from graphcpm.monitor.series.state import FIRST_SUM, SILENCE
from graphcpm.monitor.series.table import SeriesTable
from graphcpm.monitor.statistics.dating import Dating

_HALFWAY, _NEARLY = 0.5, 0.8  # of a threshold
_CLEAR = 4.5  # standard deviations, over all the graphs since the onset


class Departure(NamedTuple):
    causes: list[Cause]
    """The likeliest first."""
    dating: Dating
    comparisons: dict[SeriesTable, Comparison]
    moved: dict[SeriesTable, np.ndarray]
    """Marks the causes, and the series that only echo them."""

    def size_of(self, cause: Cause) -> float:
        """The logarithm of the factor by which an amount moved, or how far a level did. Never 0."""
        compared = self.comparisons[cause.table]
        value, expected = float(compared.value[cause.slot]), float(compared.expected[cause.slot])
        count = max(float(compared.observations[cause.slot]), 1)
        offset = cause.table.unit * count
        return (math.log((value + offset) / (expected + offset)) if offset else (value - expected) / count) or 1e-30

    def stood_still(self, cause: Cause) -> bool:
        return stood_still(cause, self.comparisons[cause.table])

    def distinct_causes(self) -> list[Cause]:
        """Without levels that stood still, and parts that went further with their total than their forecasts did."""
        totals = {one.table: self.size_of(one) for one in self.causes if one.slot == TOTAL_SLOT and one.table.is_amount}
        return [
            cause
            for cause in self.causes
            if cause is self.causes[0]
            or not (self.stood_still(cause) or 0 < self.size_of(cause) / totals.get(cause.table, math.inf) < 1)
        ]


def find_departure(tables: Sequence[SeriesTable], index: int, log_rarity: float) -> Departure | None:
    found = {table: exceedances(table, index, log_rarity) for table in tables}
    first = max(found, key=lambda table: found[table].margin.max())
    slot = int(found[first].margin.argmax())
    margin, score, test = (column[slot] for column in found[first])
    if margin < 1:
        return None
    dating, abrupt = find_onset(first, slot, test, score > 0, index)
    if not abrupt and test > FIRST_SUM:
        holding.absorb(first, slot)
        return None
    gaps = Gaps(first, slot, dating.split, index, score)
    if test != SILENCE and gaps.is_return():
        holding.resume(first, slot, gaps.usual_baseline())
        return None
    if gaps.may_be_creep() or (test >= FIRST_SUM and (gaps.is_fading() or gaps.is_carried_by_outliers())):
        return None
    comparisons = {table: compare(table, dating.split, index) for table in tables}
    moved = {table: _moved(found[table], comparisons[table]) for table in tables}
    causes = [cause for table in tables for cause in causes_in(table, comparisons[table], moved[table])]
    # A node or a total that moved only by one edge is judged as that edge, whose kind may have such bursts.
    if max((found[cause.table].margin[cause.slot] for cause in causes), default=0) < _NEARLY:
        first.put("silence", np.array([slot]), 0)  # or it would stay above its threshold for good
        return None
    return Departure(ranked(causes, comparisons), dating, comparisons, moved)


def _moved(found: Exceedances, compared: Comparison) -> np.ndarray:
    """Once the onset is known, less is asked of the other series than of the one that raised the alert."""
    clear = (compared.score * found.score > 0) & (np.abs(compared.score) >= _CLEAR)
    moved = (found.margin >= 1) | (clear & (found.margin >= _HALFWAY))
    moved[TOTAL_SLOT] &= found.margin[TOTAL_SLOT] >= _NEARLY  # it would be put before all else
    return moved
