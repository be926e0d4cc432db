"""Reviews a stream's whole window, alerts or not, for dependence and rhythm."""

from collections.abc import Sequence

import numpy as np

from graphcpm.monitor.online.dependence import (
    EVIDENT,
    SHORTEST_BLOCK,
    dependence_score,
    fit_autoregressions,
    is_suspected,
)
from graphcpm.monitor.online.memory import SerialStructure
from graphcpm.monitor.online.rhythm import find_period
from graphcpm.monitor.online.window import Window
from graphcpm.monitor.statistics.residuals import residual_distances
from graphcpm.monitor.statistics.similarity import energy_kernel

_LONGEST = 1024
_KEPT, _ADDED = 0.8, 0.6  # their squares add up to 1, so the gathered score stays in standard errors


def review(window: Window, serial: SerialStructure, breaks: Sequence[int], *, routine: bool) -> SerialStructure:
    """A routine review also looks for a period, and adds to the evidence that is gathered over many windows."""
    settings = window.settings
    first = window.first if routine else max(window.first, window.stop - _LONGEST)
    matrices = [window.distances(view, first, window.stop) for view in range(len(window.caches))]
    bandwidths = [cache.bandwidth for cache in window.caches]
    period = serial.period
    if routine and not settings.period:
        found = (find_period(energy_kernel(*pair)[0]) for pair in zip(matrices, bandwidths, strict=True))
        period = min(filter(None, found), default=None)
    if settings.dependence == "ignore":
        return SerialStructure(period=period)
    if cycle := settings.period or period:
        if len(matrices[0]) < 2 * cycle:
            return SerialStructure(period=period)
        matrices = [residual_distances(matrix, cycle, np.empty(0)) for matrix in matrices]
    if routine:  # a change may be under way, too young to have raised its alert
        breaks = [*breaks, window.stop - SHORTEST_BLOCK + 1]
    places = [index - first for index in breaks]
    fresh = [dependence_score(*pair, places) for pair in zip(matrices, bandwidths, strict=True)]
    gathered = serial.scores if len(serial.scores) == len(fresh) else (0.0,) * len(fresh)
    if routine and len(window.observations) == window.capacity:
        # Capped, so that a spell of dependence is forgotten soon after it ends.
        gathered = tuple(_KEPT * old + _ADDED * min(new, EVIDENT) for old, new in zip(gathered, fresh, strict=True))
    evident = max(*fresh, *gathered) >= EVIDENT or (not routine and is_suspected(max(fresh), window.stop))
    coefficients = fit_autoregressions(matrices, places) if evident else ()
    return SerialStructure(0 if routine else window.stop, gathered, coefficients, period)
