"""Notices that a stream repeats itself."""

import numpy as np

from graphcpm.monitor.online.dependence import lag_means
from graphcpm.monitor.statistics.similarity import moments

_STANDARD_ERRORS = 4.0  # high, since every period up to a third of the window is tried


def find_period(similarity: np.ndarray) -> int | None:
    """The period, of at most a third of the window, or None.

    Graphs one cycle apart, and two, must be more alike than graphs at the lags in between. Plain persistence
    fades with the lag, and so never looks like that.
    """
    count = len(similarity)
    diagonal, deviation = moments(similarity)
    if count < 24 or not deviation > 1e-6 * diagonal > 0:
        return None
    periods = np.arange(2, count // 3 + 1)
    means = lag_means(similarity, 2 * periods[-1])
    totals = np.cumsum(means)
    scores = []
    for cycle in (1, 2):
        lags = cycle * periods
        between = (totals[lags - 1] - totals[lags - periods]) / (periods - 1)
        scores.append((means[lags] - between) / deviation * np.sqrt((count - lags) * (periods - 1) / periods))
    clear = np.minimum(*scores) >= _STANDARD_ERRORS
    if not clear.any():
        return None
    # Every multiple of a period is a period too, and so nearly is its neighbour.
    likeness = np.where(clear, means[periods] + means[2 * periods], -np.inf)
    best = int(periods[likeness.argmax()])
    divisors = (best % periods == 0) & (likeness >= likeness.max() - 0.2 * abs(likeness.max()))
    return int(periods[divisors.argmax()])
