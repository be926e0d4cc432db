"""Takes a rhythm and serial dependence out of a window, working on its distances alone.

Both are linear in the graphs' features, so they act on the inner products that squared distances imply.
"""

import numpy as np

from graphcpm.monitor.compiled import vector_kernel

_CORRECTED_LAGS = 16


@vector_kernel
def _centre_rows_by_phase(products: np.ndarray, period: int) -> None:
    count = len(products)
    for phase in range(min(period, count)):
        mean, members = np.zeros(count), (count - 1 - phase) // period + 1
        for graph in range(phase, count, period):
            row = products[graph]
            for other in range(count):
                mean[other] += row[other] / members
        for graph in range(phase, count, period):
            row = products[graph]
            for other in range(count):
                row[other] -= mean[other]


@vector_kernel
def _filter_rows(products: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Each row less its prediction from the rows before it. The first rows, which have none, are dropped."""
    lags = len(coefficients)
    for graph in range(len(products) - 1, lags - 1, -1):
        row = products[graph]
        for lag in range(lags):
            earlier, weight = products[graph - 1 - lag], coefficients[lag]
            if weight:
                for other in range(len(row)):
                    row[other] -= weight * earlier[other]
    return products[lags:]


@vector_kernel
def _transposed(matrix: np.ndarray) -> np.ndarray:
    out = np.empty((matrix.shape[1], matrix.shape[0]))
    for start in range(0, len(matrix), 8):  # in strips, to stay in the processor's cache
        for column in range(matrix.shape[1]):
            for row in range(start, min(start + 8, len(matrix))):
                out[column, row] = matrix[row, column]
    return out


@vector_kernel
def residual_distances(distances: np.ndarray, period: int, coefficients: np.ndarray) -> np.ndarray:
    """Distances between the graphs, each less the mean of its phase and less `coefficients` times those before it.

    The result is shorter by one graph, at the old end, for each coefficient.
    """
    count = len(distances)
    products, largest = np.empty((count, count)), 0.0
    for graph in range(count):
        row, out, total = distances[graph], products[graph], 0.0
        for other in range(count):
            out[other] = -0.5 * np.float64(row[other]) ** 2
            total -= out[other]
        largest += total / count**2
    if period > 1:
        _centre_rows_by_phase(products, period)
        products = _transposed(products)
        _centre_rows_by_phase(products, period)
    if len(coefficients):
        products = _filter_rows(_transposed(_filter_rows(products, coefficients)), coefficients)
    count = len(products)
    norms, residuals = np.empty(count), np.empty((count, count), np.float32)
    for graph in range(count):
        norms[graph] = products[graph, graph]
    for graph in range(count):
        row, out32 = products[graph], residuals[graph]
        for other in range(count):
            square = norms[graph] + norms[other] - 2 * row[other]
            # What is left of a perfect rhythm is rounding, and must not be tested.
            out32[other] = np.sqrt(np.float32(square)) if square > 1e-11 * largest else np.float32(0)
    return residuals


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
