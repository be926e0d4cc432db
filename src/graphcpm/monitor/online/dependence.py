"""Notices serial dependence, and fits the autoregression whose residuals are tested instead."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from graphcpm.monitor.compiled import kernel, vector_kernel
from graphcpm.monitor.statistics.similarity import energy_kernel, moments

EVIDENT = 3.0  # standard errors; an independent stream scores this in about one review of 700
SETTLED = 176  # graphs; by then a persistence of 0.3 in a single number scores that high more often than not
_FIRST_SHARE = 0.45  # of that score, asked of a new stream; one independent stream in ten reaches it
_BLOCK = 64  # graphs; short, so that an unknown change spoils only one block
_SHORTEST_BLOCK = 8  # graphs; a shorter one has no far lags
_FAR_LAGS = (4, 11)  # far enough for mild dependence to have faded, and near enough for a change to cut few pairs
# Squared distances are capped at these multiples of their mean, within a regime and across a change. For a normal
# number, the first touches one pair in seventy.
_CAP, _CAP_ACROSS = 6.0, 3.0
_FITTED_LAGS = 16  # well beyond the autoregression's three, so that a slow part under noise shows


@kernel
def lag_means(matrix: np.ndarray, most: int) -> np.ndarray:
    """The mean entry at each distance from the diagonal, up to `most`."""
    count = len(matrix)
    means = np.zeros(most + 1)
    for graph in range(count):
        for lag in range(min(most, graph) + 1):
            means[lag] += matrix[graph, graph - lag]
    for lag in range(min(most + 1, count)):
        means[lag] /= count - lag
    return means


def is_suspected(score: float, count: int) -> bool:
    """A young stream has had little chance to show its dependence, so less is asked when an alert is at stake."""
    return score >= EVIDENT * min(_FIRST_SHARE + (1 - _FIRST_SHARE) * count / SETTLED, 1)


def _blocks(count: int, breaks: Sequence[int]) -> Iterator[slice]:
    for first, stop in pairwise([0, *sorted(place for place in breaks if 0 < place < count), count]):
        pieces = max((stop - first) // _BLOCK, 1)
        for piece in range(pieces if stop - first >= _SHORTEST_BLOCK else 0):
            yield slice(first + (stop - first) * piece // pieces, first + (stop - first) * (piece + 1) // pieces)


def dependence_score(distances: np.ndarray, bandwidth: float, breaks: Sequence[int] = ()) -> float:
    """How much more graphs resemble their predecessor than those a little earlier, in standard errors.

    Only near lags are compared, in blocks that end at the known `breaks`, so that changes do not pass for dependence.
    """
    total = weight = 0.0
    for block in _blocks(len(distances), breaks):
        similarity, _ = energy_kernel(distances[block, block].copy(), bandwidth)
        diagonal, deviation = moments(similarity)
        if deviation > 1e-6 * diagonal > 0:
            means = lag_means(similarity, min(_FAR_LAGS[1], len(similarity) // 2)).tolist()
            far = means[min(_FAR_LAGS[0], len(means) - 2) :]
            precision = len(similarity) / (1 + 1 / len(far))
            total += (means[1] - sum(far) / len(far)) / deviation * precision
            weight += precision
    return total / weight**0.5 if weight else 0.0


def long_run_variance(series: np.ndarray, breaks: Sequence[int] = ()) -> float:
    """How many times more a long mean of this series varies than it would were the values independent.

    It comes from mean squared differences of ranks by lag, which an odd value hardly moves. Pairs across the
    `breaks`, which are known changes, are left out.
    """
    if len(series) < 2 * _FITTED_LAGS:
        return 1.0
    ranks = np.searchsorted(np.sort(series), series).astype(float)
    regimes = np.searchsorted(np.sort(breaks), np.arange(len(series)), side="right")
    gaps = [(ranks[lag:] - ranks[:-lag])[regimes[lag:] == regimes[:-lag]] for lag in range(1, _FITTED_LAGS + 1)]
    near, far = np.split(np.array([gap @ gap / max(len(gap), 1) for gap in gaps]), 2)
    ratio = 1 + 2 * float((1 - near / far.mean()).sum()) if far.any() else 1.0
    # Within two standard errors of 1 it counts as 1, so that chance costs no delay.
    return ratio if ratio > 1 + _FITTED_LAGS / len(series) ** 0.5 else 1.0


@vector_kernel
def _variogram(distances: np.ndarray, regimes: np.ndarray, most: int) -> tuple[np.ndarray, float]:
    """The mean squared distance at each lag, and the degrees of freedom in one step from graph to graph."""
    count = len(distances)
    variogram, freedom = np.zeros(most + 1), 1.0
    squares, same = np.empty(count), np.empty(count)
    for lag in range(most, 0, -1):
        pairs, mean = count - lag, np.inf
        for graph in range(pairs):
            squares[graph] = np.float64(distances[graph + lag, graph]) ** 2
            same[graph] = regimes[graph] == regimes[graph + lag]
        # An odd graph says nothing about dependence, so its pairs are capped. Pairs across a change are capped lower,
        # but not left out, since the change may be a false one that dependence made.
        for _ in range(5):
            total = second = within = pairs_within = 0.0
            for graph in range(pairs):
                cap = (_CAP if same[graph] else _CAP_ACROSS) * mean
                square = squares[graph] if squares[graph] < cap else cap
                total, second = total + square, second + square * square
                within, pairs_within = within + square * same[graph], pairs_within + same[graph]
            mean = within / pairs_within if pairs_within else total / pairs
        variogram[lag] = total / pairs
        variance = second / pairs - variogram[lag] ** 2
        freedom = max(2 * variogram[lag] ** 2 / variance, 1.0) if variance > 0 else 1e9
    return variogram, freedom


def _fit(distances: np.ndarray, breaks: Sequence[int]) -> tuple[np.ndarray, float]:
    """Solve V(h) = Σ ρ_a V(|h − a|) + constant, V being the mean squared distance at lag h.

    These are the Yule-Walker equations without a mean, so neither a change nor the window's own mean biases them.
    Returns the coefficients ρ, and the degrees of freedom from `_variogram`.
    """
    count = len(distances)
    lags = 3 if count >= 48 else 1
    regimes = np.searchsorted(np.sort(breaks), np.arange(count), side="right")
    variogram, freedom = _variogram(distances, regimes, min(_FITTED_LAGS, max(count // 6, 3)))
    if not variogram.any():
        return np.zeros(lags), np.inf
    variogram /= variogram.max()
    steps = np.arange(1, len(variogram))
    design = np.column_stack([*(variogram[np.abs(steps - lag)] for lag in range(1, lags + 1)), np.ones(len(steps))])
    return np.linalg.lstsq(design, variogram[1:])[0][:lags], freedom


def fit_autoregressions(views: Sequence[np.ndarray], breaks: Sequence[int] = ()) -> tuple[tuple[float, ...], ...]:
    """Coefficients for each view's distances, erring on the side of more dependence.

    Coefficients that are too small leave dependence in the residuals. So their sum is raised: by a standard error for
    a single number, and hardly at all for many edges, where the fit is precise. In one view, fast noise may also hide
    a slow part that another view shows. So no sum is let fall below the highest one less three standard errors.
    """
    fits, root = [_fit(distances, breaks) for distances in views], np.sqrt(len(views[0]))
    slowest = max(0.0, *(own.sum() - 3 / (root * np.sqrt(freedom)) for own, freedom in fits))
    for own, freedom in fits:
        own[0] += min(max(own.sum() + 1 / (root * freedom), slowest), 1.0) - own.sum()
    return tuple(tuple(own.tolist()) for own, _ in fits)
