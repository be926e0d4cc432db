"""Decides in O(window) whether a walk is worth taking. Skipping one can never add a false alarm."""

import numpy as np

from graphcpm.monitor.compiled import kernel, vector_kernel
from graphcpm.monitor.statistics.cache import BLOCK_SUMS, ROW_SUMS, SQUARES

SPREAD_CAP = 3.5  # standard deviations of remoteness; it limits what one wild graph can count for


@kernel
def chernoff(score: float, freedom: float) -> float:
    """Minus the log of the bound on a chi-squared tail, `score` standard deviations above its mean."""
    excess = max(score, 0.0) * np.sqrt(2 / freedom)
    return freedom / 2 * (excess - np.log1p(excess))


def screen_means(white: np.ndarray) -> float:
    """Rough log evidence for a shift in the mean of whitened points, at the best split."""
    count, freedom = white.shape
    before = np.arange(1, count)
    largest = ((white.cumsum(axis=0)[:-1] ** 2).sum(axis=1) * count / (before * (count - before))).max()
    return chernoff((largest - freedom) / np.sqrt(2 * freedom), float(freedom))


@vector_kernel
def screen(sums: np.ndarray, held: int) -> tuple[float, float]:
    """Rough log evidence for a shift and for a change of spread, from a cache's sums, at the best split of each.

    The energy statistic of every split is standardised by its exact permutation mean and variance.
    """
    rows, blocks, n = sums[ROW_SUMS], sums[BLOCK_SUMS], float(held)
    total = row_squares = 0.0
    for place in range(held):
        total += rows[place]
        row_squares += float(rows[place]) ** 2
    squares = float(sums[SQUARES, 0])
    grand = total / ((n - 1) * (n - 2))
    centred_squares = squares - 2 * row_squares / (n - 2) + total * grand
    row_mean = total / n
    row_variance = row_squares / n - row_mean**2

    newer_rows, newer_spreads = np.empty(held), np.empty(held)
    row_scale = 1 / np.sqrt(row_variance) if row_variance > 1e-12 * row_mean**2 else 0.0
    spread_total = spread_squares = running = 0.0
    for place in range(held - 1, -1, -1):
        spread = min(max((rows[place] - row_mean) * row_scale, -SPREAD_CAP), SPREAD_CAP)
        running += rows[place]
        spread_total += spread
        spread_squares += spread * spread
        newer_rows[place], newer_spreads[place] = running, spread_total

    shift = spread = 0.0
    shifts, spreads = np.zeros(held, np.float32), np.zeros(held, np.float32)
    for place in range(2, held - 1):
        old, new = float(place), n - place
        energy = 2 * (new - 1) / (n - 2) * newer_rows[place] - new * (new - 1) * grand - blocks[place]
        shifts[place] = np.float32(max(energy, 0.0) ** 2) / np.float32(new * (new - 1) * old * (old - 1))
        spreads[place] = np.float32((newer_spreads[place] - new * spread_total / n) ** 2) / np.float32(new * old)
    # Positive floats are ordered like their bits, and the largest integer is found with vector instructions.
    largest = np.zeros(2, np.int32)
    for kind, bits in enumerate((shifts.view(np.int32), spreads.view(np.int32))):
        top = np.int32(0)
        for place in range(held):
            top = max(top, bits[place])
        largest[kind] = top
    best = largest.view(np.float32)
    if centred_squares > 1e-13 * squares:
        score = np.sqrt(best[0] * n * (n - 1) * (n - 2) * (n - 3) / (2 * centred_squares))
        shift = chernoff(score, max(total**2 / (n * (n - 1)) / centred_squares, 1.0))
    if row_scale:
        spread = best[1] * n * (n - 1) / (spread_squares - spread_total**2 / n) / 2
    return shift, spread
