"""Notices a series that has moved far over a week, and too slowly for any test to call it a step."""

from typing import NamedTuple

import numpy as np

from graphcpm.monitor.series.causes import Cause
from graphcpm.monitor.series.elements import TOTAL_SLOT
from graphcpm.monitor.series.table import TREND_DAYS, SeriesTable

_FAR = np.log(1.5)
_FAR_IN_DEVIATIONS = 5.0  # for a linear level
_LARGEST_DAY = 0.4  # of the whole movement; a larger share is a step, or the turn of a weekend
_CROWD, _BEYOND_CROWD = 16, 12.0  # series; times their lower quartile, which is 4 standard deviations
_STEADY = 0.9  # share of graphs in which it must be present


class Creep(NamedTuple):
    cause: Cause
    before: float
    after: float
    """Long-run means, a week apart, in the attribute's own units."""


def find_creep(table: SeriesTable) -> list[Creep]:
    """Call it once a day. A series is reported once, and again only after it has stood still for a week."""
    means, exposures = table.field("mean").astype(float), table.field("mean_exposure").astype(float)
    with np.errstate(all="ignore"):
        # An amount counts as its share of the load, so that growth of the whole is reported once, for the total.
        now = np.log(means / np.where(exposures > 0, exposures, 1)) if table.is_amount else means
        usable = (table.field("presence") >= _STEADY) & (table.field("age") >= 64) & np.isfinite(now)
        usable &= (table.field("is_part") > 0) | ((np.arange(table.count) == TOTAL_SLOT) & table.is_amount)
        table.trend[:-1] = table.trend[1:]
        table.trend[-1, : table.count] = np.where(usable, now, np.nan)
        steps = np.diff(table.trend[:, : table.count].astype(float), axis=0)
        moved = steps.sum(axis=0)
        far = _FAR_IN_DEVIATIONS * np.sqrt(table.field("noise")) if table.quantity.scale == "linear" else _FAR
        size = np.abs(moved) / far
        if len(known := size[np.isfinite(size)]) >= _CROWD:  # where all series wander far, creep must be farther
            size /= max(_BEYOND_CROWD * np.quantile(known, 0.25), 1)
        gradual = (np.abs(steps).max(axis=0) <= _LARGEST_DAY * np.abs(moved)) & (
            (steps * moved > 0).sum(axis=0) >= TREND_DAYS - 2
        )
    reported = (table.field("creeping") > 0) & ~(size < 0.25)
    new = np.flatnonzero(gradual & (size >= 1) & ~reported)
    # Series that creep together pass the mark on different days, and are one notice.
    table.put("creeping", np.arange(table.count), reported | (gradual & (size >= 0.5) & bool(len(new))))
    return [_creep(table, slot, means[slot], moved[slot], size[slot]) for slot in new.tolist()]


def _creep(table: SeriesTable, slot: int, mean: float, moved: float, size: float) -> Creep:
    cause = Cause(table, slot, float(np.copysign(size, moved)))
    if table.quantity.scale == "linear":
        return Creep(cause, mean - moved, mean)
    after, offset = (mean, 0.0) if table.is_amount else (np.exp(mean), table.quantity.unit)
    return Creep(cause, float(after * np.exp(-moved) - offset), float(after - offset))
