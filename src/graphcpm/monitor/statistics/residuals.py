"""Takes a rhythm and serial dependence out of a window, working on its distances alone.

Both are linear in the graphs' features, so they act on the inner products that squared distances imply.
"""

import numpy as np

from graphcpm.monitor.compiled import leaf, pasted, vector_kernel

_CORRECTED_LAGS = 16  # as many as the autoregression is fitted to


@leaf
def _centre_by_phase(row: np.ndarray, shares: np.ndarray, means: np.ndarray) -> None:
    """`shares` has 1 over the size of each phase, and `means` is scratch space of the same length."""
    period = len(shares)
    means[:] = 0.0
    for start in range(0, len(row), period):
        cycle = row[start : start + period]
        for phase in range(len(cycle)):
            means[phase] += cycle[phase] * shares[phase]
    for start in range(0, len(row), period):
        cycle = row[start : start + period]
        for phase in range(len(cycle)):
            cycle[phase] -= means[phase]


@pasted
def _residual_products(distances: np.ndarray, period: int, coefficients: np.ndarray, products: np.ndarray) -> float:
    """Fills in the residuals' inner products, a row at a time. Returns half the graphs' mean squared distance."""
    count, lags, phases = len(distances), len(coefficients), min(period, len(distances))
    shares, means, of_phase = np.empty(phases), np.empty(phases), np.zeros((phases, count))
    for phase in range(phases):
        shares[phase] = 1 / ((count - 1 - phase) // period + 1)
    for graph in range(count if period > 1 else 0):
        row, mean, share = distances[graph], of_phase[graph % period], shares[graph % period]
        for other in range(count):
            mean[other] -= 0.5 * share * np.float64(row[other]) ** 2
    latest, filtered, typical = np.empty((lags + 1, count)), np.empty(count), 0.0
    for graph in range(count):
        row, mean, centred, total = distances[graph], of_phase[graph % period], latest[graph % (lags + 1)], 0.0
        for other in range(count):
            half_square = 0.5 * np.float64(row[other]) ** 2
            centred[other] = -half_square - mean[other]
            total += half_square
        typical += total / count**2
        if period > 1:
            _centre_by_phase(centred, shares, means)
        if graph < lags:
            continue
        for other in range(count):
            filtered[other] = centred[other]
        for lag in range(lags):
            earlier, weight = latest[(graph - 1 - lag) % (lags + 1)], coefficients[lag]
            for other in range(count):
                filtered[other] -= weight * earlier[other]
        out, both = products[graph - lags], latest[(graph + 1) % (lags + 1)]  # that row is not needed again
        unshifted = filtered[lags:]
        for other in range(count - lags):
            both[other] = unshifted[other]
        for lag in range(lags):
            earlier, weight = filtered[lags - 1 - lag :], coefficients[lag]
            for other in range(count - lags):
                both[other] -= weight * earlier[other]
        for other in range(count - lags):
            out[other] = both[other]
    return typical


def residual_distances(distances: np.ndarray, period: int, coefficients: np.ndarray) -> np.ndarray:
    """Distances between the graphs, each less the mean of its phase and less `coefficients` times those before it.

    The result is shorter by one graph, at the old end, for each coefficient.
    """
    count = len(distances) - len(coefficients)
    residuals = np.empty((count, count), np.float32)  # numpy asks for huge pages, and numba does not
    _fill_residual_distances(distances, period, coefficients, residuals)
    return residuals


@vector_kernel
def _fill_residual_distances(
    distances: np.ndarray, period: int, coefficients: np.ndarray, residuals: np.ndarray
) -> None:
    typical = _residual_products(distances, period, coefficients, residuals)
    norms, rounding = np.empty(len(residuals), np.float32), np.float32(1e-11 * typical)
    for graph in range(len(norms)):
        norms[graph] = residuals[graph, graph]
    for graph in range(len(norms)):
        row, own = residuals[graph], norms[graph]
        for other in range(len(norms)):
            square = own + norms[other] - np.float32(2) * row[other]
            # What is left of a perfect rhythm is rounding error, and must not be tested.
            row[other] = np.sqrt(square) if square > rounding else np.float32(0)
        row[graph] = 0


def without_autocorrelation(similarity: np.ndarray, split: int) -> np.ndarray:
    """Subtract the extra similarity that near neighbours in time still have, on either side of the split.

    Over thousands of edges even a trace of it, which no fitted model avoids, adds up to false evidence.
    """
    count = len(similarity)
    lags = np.arange(1, min(_CORRECTED_LAGS, count // 4) + 1)
    sums, pairs = np.zeros(len(lags)), np.zeros(len(lags))
    for side in (similarity[:split, :split], similarity[split:, split:]):
        size = len(side)
        usual = (side.sum(dtype=float) - side.trace()) / max(size * (size - 1), 1)
        here = np.maximum(size - lags, 0)
        sums += [side.trace(lag) for lag in lags] - usual * here
        pairs += here
    excesses = sums / pairs
    if excesses @ lags[::-1] <= 0:
        return similarity
    cleaned = similarity.copy()
    for lag, excess in zip(lags, excesses, strict=True):
        later = np.arange(lag, count)
        cleaned[later, later - lag] -= excess
        cleaned[later - lag, later] -= excess
    return cleaned
