"""Scores how far measures moved, relative to their noise.

A matrix of values has a row for each selected graph and a column for each measure, with NaN for what is missing.
Each score is called a signal, and is on the scale of a squared z-score: about 1 where nothing changed.
"""

import numpy as np

from graphcpm.monitor.explain.selection import MOST_GRAPHS, Selection

_WILD = 4.0  # standard deviations at which an outlier is clipped
_BORROWED = 4  # degrees of freedom given to the pooled variance when a measure's own is shrunk towards it
_LOG_FACTORIAL = np.concatenate([[0.0], np.cumsum(np.log(np.arange(1, 2 * MOST_GRAPHS + 1)))])


def counted(values: np.ndarray) -> np.ndarray:
    return np.count_nonzero(values == values, axis=0)


def mean(values: np.ndarray) -> np.ndarray:
    return np.nansum(values, axis=0) / counted(values)


def quantiles(values: np.ndarray, *levels: float) -> np.ndarray:
    """A row for each level. Unlike `np.nanquantile` it has no Python loop over the columns."""
    places = np.floor(np.multiply.outer(levels, np.maximum(counted(values) - 1, 0)) + 0.5).astype(np.int64)
    return np.take_along_axis(np.sort(values, axis=0), places, axis=0)


def median(values: np.ndarray) -> np.ndarray:
    return (quantiles(values, 0.499, 0.501) / 2).sum(axis=0)


def steps(values: np.ndarray, split: int) -> tuple[np.ndarray, np.ndarray]:
    """The absolute differences between successive graphs, before the split and after it."""
    return np.abs(np.diff(values[:split], axis=0)), np.abs(np.diff(values[split:], axis=0))


def without_rhythm(values: np.ndarray, selection: Selection) -> np.ndarray:
    """Subtracts the mean that each phase of the period had before the change."""
    split, phases = selection.split, selection.phases
    if phases is None or (cycles := split // (phases.max() + 1)) < 3:
        return values
    levels = mean(values[:split].reshape(cycles, -1, values.shape[1]))
    residuals = values - levels[phases]
    # The means were fitted to these rows, which makes their residuals smaller than those of the later rows.
    residuals[:split] *= np.sqrt((cycles + 1) / (cycles - 1))
    return residuals


def variance_of_mean(count: np.ndarray | int, persistence: np.ndarray | float) -> np.ndarray:
    """For `count` values of variance 1, whose lag-1 autocorrelation is `persistence`."""
    return np.minimum(count, (1 + persistence) / np.maximum(1 - persistence, 1e-9)) / count


def shift(before: np.ndarray, after: np.ndarray, alike: bool = False, may_widen: bool = True) -> np.ndarray:
    """The signal of a change of level: a robust t-statistic, squared. Outliers are clipped.

    With `may_widen`, the variance may be larger after the change, so that more noise is not taken for a shift.
    Measures that are `alike`, such as one attribute on every edge, have their variances shrunk towards the median one.
    """
    if len(before) < 2 or not len(after):
        return np.zeros(before.shape[1])
    low, centre, high = quantiles(before, 0.05, 0.5, 0.95)
    reach = 2 * np.maximum(high - centre, centre - low)
    reach[reach == 0] = np.inf
    before, after = np.clip(before - centre, -reach, reach), after - centre
    old, new, level = counted(before), counted(after), mean(before)
    freedom = np.maximum(old - 1, 0)
    variance = np.nansum((before - level) ** 2, axis=0) / freedom
    persistence = np.nan_to_num(1 - mean(np.diff(before, axis=0) ** 2) / (2 * variance) - 1 / np.sqrt(old)).clip(0, 1)
    pooled = alike and np.count_nonzero(old > 1) >= 4
    if pooled:
        variance = (freedom * variance + _BORROWED * np.nanmedian(variance)) / (freedom + _BORROWED)
        freedom = freedom + _BORROWED

    lower, upper = quantiles(after, 0.499, 0.501)
    typical = np.abs(np.clip(0, lower, upper))
    # A measure that was constant before has a variance of 0, so a small positive noise is used in its place.
    stand_in = np.where(typical > 0, typical / 100, np.sqrt(np.nansum(after**2, axis=0) / (old + new)))
    noise = np.where(variance > 0, np.sqrt(variance), stand_in)
    new_noise = noise
    if may_widen:
        scatter = 1.5 * median(np.abs(after - (lower + upper) / 2))
        widening = float(np.nan_to_num(median((scatter / noise)[:, None])[0])) if pooled else 1.0
        # The scatter of a few values is uncertain, so the lower end of its plausible range is used.
        new_noise = np.fmax(max(widening, 1.0) * noise, scatter / (1 + 2 / np.sqrt(new)))
    limit = np.maximum(_WILD * new_noise, typical)
    gap = mean(np.clip(after, -limit, limit)) - level
    error = noise**2 * variance_of_mean(old, persistence) + new_noise**2 * variance_of_mean(new, persistence)
    return np.nan_to_num(freedom * np.log1p(np.minimum(gap**2 / error, 1e12) / freedom))


def direction(values: np.ndarray, split: int) -> np.ndarray:
    """1 where the mean rose, and -1 where it fell."""
    return np.sign(mean(values[split:]) - mean(values[:split]))


def spread(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The signal of a change in the size of `steps`."""
    if len(before) < 2 or len(after) < 2:
        return np.zeros(before.shape[1])
    old, new = mean(before), mean(after)
    # Steps can shrink no further than to zero, so a fall is judged on a logarithmic scale.
    falling = new < old
    before, after = (np.where(falling, np.log(side + old / 10), side) for side in (before, after))
    # Halved, because steps are skewed and neighbouring ones share a graph.
    return shift(before, after, may_widen=False) / 2 * (np.maximum(old, new) > 1.3 * np.minimum(old, new))


def presence(hits: tuple[np.ndarray, np.ndarray], chances: tuple, persistence: float) -> tuple[np.ndarray, np.ndarray]:
    """Compares how often things occur: `hits` times in `chances` graphs, each given as (before, after).

    Returns Pearson's χ² as the signal, and minus the log of the hypergeometric probability, which is the more
    accurate for small counts.
    """
    (was, now), (old, new) = hits, chances
    total, seen = old + new, was + now
    signal = np.nan_to_num((now / new - was / old) ** 2 * old * new * (total - 1) / (seen * (total - seen) / total))
    surprise = _log_choose(total, seen) - _log_choose(old, was) - _log_choose(new, now)
    inflation = (variance_of_mean(old, persistence) + variance_of_mean(new, persistence)) * old * new / total
    inflation = np.nan_to_num(inflation, nan=1.0)
    return signal / total / inflation, surprise / inflation


def _log_choose(count: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    return _LOG_FACTORIAL[count] - _LOG_FACTORIAL[chosen] - _LOG_FACTORIAL[count - chosen]
