"""Looks for dependence and rhythm in a stream's whole window, including the graphs from before its latest change."""

from collections.abc import Sequence

import numpy as np

from graphcpm.monitor.online.dependence import (
    EVIDENT,
    dependence_score,
    fit_autoregressions,
    is_suspected,
)
from graphcpm.monitor.online.memory import Memory, SerialStructure
from graphcpm.monitor.online.rhythm import find_period
from graphcpm.monitor.online.window import Window
from graphcpm.monitor.statistics.residuals import residual_distances
from graphcpm.monitor.statistics.similarity import energy_kernel

YOUNG = 64  # graphs; with fewer, a fit is soon out of date, and a walk costs less than a screen
_REVIEW_EVERY = 16  # graphs, while a change is suspected; a fit hardly moves in fewer
STRONG_PERSISTENCE = 0.8  # from here on, the residuals keep a fifth of a shift or less
_LONGEST = 1024  # graphs in the review of a suspected change, whose cost grows with their square
# Weights of the earlier windows and the newest. Their squares add up to 1, so the score stays in standard errors.
_KEPT, _ADDED = 0.8, 0.6


def is_serial(window: Window, memory: Memory) -> bool:
    """Whether dependence or a period was noticed, and is to be allowed for."""
    return bool(memory.serial.coefficients or memory.serial.period) and window.settings.dependence == "auto"


def residual_model(window: Window, memory: Memory) -> tuple[int, Sequence[Sequence[float]]]:
    """The period, which is 1 if there is none, and each view's autoregression."""
    serial = memory.serial if window.settings.dependence == "auto" else SerialStructure()
    return window.settings.period or serial.period or 1, serial.coefficients or ((),) * len(window.caches)


def persistence(memory: Memory) -> float:
    """The largest share of a graph that any view's autoregression carries over to the next."""
    return max(map(sum, memory.serial.coefficients), default=0.0)


def is_reviewed(window: Window, memory: Memory) -> bool:
    """Whether the autoregression was fitted lately, with the suspected change left out."""
    return memory.seen >= YOUNG and window.stop - memory.serial.reviewed_at <= _REVIEW_EVERY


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
    places = [index - first for index in breaks]
    fresh = [dependence_score(*pair, places) for pair in zip(matrices, bandwidths, strict=True)]
    gathered = serial.scores if len(serial.scores) == len(fresh) else (0.0,) * len(fresh)
    if routine and len(window.observations) == window.capacity:
        # Capped, so that a spell of dependence is forgotten soon after it ends.
        gathered = tuple(_KEPT * old + _ADDED * min(new, EVIDENT) for old, new in zip(gathered, fresh, strict=True))
    evident = max(*fresh, *gathered) >= EVIDENT or (not routine and is_suspected(max(fresh), window.stop))
    coefficients = fit_autoregressions(matrices, places) if evident else ()
    return SerialStructure(0 if routine else window.stop, gathered, coefficients, period)
