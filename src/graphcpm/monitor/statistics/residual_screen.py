"""The screen for streams with a period or an autoregression, in O(window) a graph.

The cache's running sums know nothing of residuals. So each graph's residual is compared once with the earlier ones,
and the results go into exponentially weighted moving averages of a few spans.
"""

import numpy as np

from graphcpm.monitor.compiled import pasted, vector_kernel
from graphcpm.monitor.statistics.screen import chernoff

SPANS = np.array([3.0, 9.0, 27.0, 81.0, 243.0])  # graphs; a change of any age is within √3 of one
SHIFT, SPREAD = range(2)
PEERS = 8  # graphs of a phase that stand for its mean, which in full would cost O(window²)
_LOW_TAIL = 1.4  # in place of 2: distances are skewed, so a low remoteness is rarer than a normal one would be
CLIP = 5.0  # mean absolute products, so that a wild graph does not set the scale


@pasted
def _products(matrix: np.ndarray, first: int, peers: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Inner products, up to a constant, of the first peer's residual less the others' mean with every residual."""
    capacity, lags, count = len(matrix), len(weights) - 1, peers[0] + 1 - first
    by_slot = np.zeros(capacity)
    for place in range(len(peers)):
        for lag in range(lags + 1):
            row = matrix[(peers[place] - lag) % capacity]
            weight = weights[lag] * (0.5 / (len(peers) - 1) if place else -0.5)
            for slot in range(capacity):
                by_slot[slot] += weight * np.float64(row[slot]) ** 2
    in_order = np.concatenate((by_slot[first % capacity :], by_slot[: first % capacity]))
    products = np.zeros(count - lags)
    for lag in range(lags + 1):
        earlier, weight = in_order[lags - lag :], weights[lag]
        for graph in range(len(products)):
            products[graph] += weight * earlier[graph]
    return products


@pasted
def _remoteness(matrix: np.ndarray, peers: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The first peer's mean distance to the others, standardised among them; and their residuals' total variance."""
    size, capacity = len(peers), len(matrix)
    slots, products = np.empty((size, len(weights)), np.uint64), np.zeros((size, size))
    for one in range(size):
        for lag in range(len(weights)):
            slots[one, lag] = (peers[one] - lag) % capacity
        for other in range(one + 1):
            for lag in range(len(weights)):
                row, total = matrix[slots[one, lag]], 0.0
                for other_lag in range(len(weights)):
                    total += weights[other_lag] * np.float64(row[slots[other, other_lag]]) ** 2
                products[one, other] -= 0.5 * weights[lag] * total
    remote, variance = np.zeros(size), 0.0
    for one in range(size):
        for other in range(one):
            square = max(products[one, one] + products[other, other] - 2 * products[one, other], 0.0)
            remote[one] += np.sqrt(square)
            remote[other] += np.sqrt(square)
            variance += square / (size * (size - 1))
    mean = squares = 0.0
    for one in range(size):
        mean += remote[one] / size
        squares += remote[one] ** 2 / size
    scatter = squares - mean**2
    return (remote[0] - mean) / np.sqrt(scatter) if scatter > 1e-12 * squares else 0.0, variance


@pasted
def _standardise(products: np.ndarray, period: int, stride: int) -> float:
    """In place. Returns the mean square that they had once each phase was centred and the peers were left out."""
    count = len(products)
    for phase in range(period if period > 1 else 0):
        members, total = products[phase::period], 0.0
        for member in members:
            total += member
        for place in range(len(members)):
            members[place] -= total / len(members)
    mean = size = squares = 0.0
    for graph in range(count if period == 1 else 0):
        mean += products[graph]
    mean /= count
    for graph in range(count - 1, -1, -stride):
        products[graph] = mean
    for graph in range(count):
        size += abs(products[graph] - mean)
        squares += (products[graph] - mean) ** 2
    bound, total, clipped_squares = CLIP * size / count, 0.0, 0.0
    for graph in range(count):
        products[graph] = min(max(products[graph] - mean, -bound), bound)
        total += products[graph]
        clipped_squares += products[graph] ** 2
    mean, variance = total / count, clipped_squares / count - (total / count) ** 2
    scale = 1 / np.sqrt(variance) if variance > 0 else 0.0
    for graph in range(count):
        products[graph] = (products[graph] - mean) * scale
    return squares / count


@vector_kernel
def screen_residuals(
    matrix: np.ndarray, first: int, since: int, stop: int, period: int, coefficients: np.ndarray, averages: np.ndarray
) -> tuple[float, float]:
    """Rough log evidence for a shift and for a change of spread among a cache's graphs from `first` on.

    `averages` has a row for each of the two, and a column for each span. The graphs from `since` are added to it.
    If nothing changes, each has mean 0 and variance about 1.
    """
    weights, freedom = np.ones(len(coefficients) + 1), 1.0
    for lag in range(len(coefficients)):
        weights[lag + 1] = -coefficients[lag]
    for index in range(since, stop):
        count = index + 1 - first - len(coefficients)
        stride = period * max(count // (PEERS * period), 1)
        if count <= stride:
            continue
        peers = np.arange(index, index - count, -stride)
        products = _products(matrix, first, peers, weights)
        remoteness, variance = _remoteness(matrix, peers, weights)
        norm = products[-1]
        for peer in peers[1:]:
            norm -= products[peer - index - 1] / (len(peers) - 1)
        mean_square = _standardise(products, period, stride)
        freedom = max(norm * variance / mean_square, 1.0) if mean_square > 0 else 1.0
        for place, span in enumerate(SPANS):
            kept, similarity = 1 - 1 / span, 0.0
            for graph in range(max(count - 1 - int(3 * span), 0), count - 1):
                similarity = kept * similarity + products[graph]
            similarity *= np.sqrt(1 - kept**2)
            averages[SHIFT, place] = kept**2 * averages[SHIFT, place] + np.sqrt(1 - kept**4) * similarity
            averages[SPREAD, place] = kept * averages[SPREAD, place] + np.sqrt(1 - kept**2) * remoteness
    shift = spread = 0.0
    for place in range(len(SPANS)):
        level = averages[SPREAD, place]
        shift, spread = max(shift, averages[SHIFT, place]), max(spread, level**2 / (2 if level > 0 else _LOW_TAIL))
    return chernoff(shift, freedom), spread
