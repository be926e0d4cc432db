from itertools import combinations

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from graphcpm.monitor.statistics import cache as ring
from graphcpm.monitor.statistics.cache import BLOCK_SUMS, LEVELS, ROW_SUMS, SQUARES, DistanceCache
from graphcpm.monitor.statistics.screen import SPREAD_CAP, screen, screen_means


def filled(points, capacity):
    cache, slots = DistanceCache(capacity), np.zeros((capacity, points.shape[1]))
    for index, point in enumerate(points):
        slots[index % capacity] = point
        cache.push(cdist([point], slots)[0].astype(np.float32))
    return cache


def softened(points):
    squares = cdist(points, points) ** 2
    return squares / (squares + 1)


@given(st.integers(2, 12), st.integers(1, 40), st.integers(0, 40))
def test_the_ring_holds_the_latest_distances_and_their_sums(capacity, count, cut):
    points = np.random.default_rng(count).normal(size=(count, 2))
    cache, oldest = filled(points, capacity), max(count - capacity, 0)
    if oldest < cut < count:
        cache.restart(cut, 1.0)
    assert cache.distances(oldest, count) == pytest.approx(cdist(points[oldest:], points[oldest:]), rel=1e-6)
    plain, sums = softened(points[count - cache.held :]), cache.sums[:, : cache.held] / LEVELS
    assert cache.held == count - (cut if oldest < cut < count else oldest)
    assert sums[ROW_SUMS] == pytest.approx(plain.sum(axis=1), abs=1e-3)
    assert sums[BLOCK_SUMS] == pytest.approx([plain[at:, at:].sum() for at in range(len(plain))], abs=1e-3)
    assert sums[SQUARES, 0] / LEVELS == pytest.approx((plain**2).sum(), abs=2e-3)


def test_the_sums_do_not_drift_over_millions_of_wild_updates():
    push = ring._push

    @numba.njit
    def push_all(matrix, sums, values):
        slots, row = np.zeros(16), np.zeros(16, np.float32)
        for index in range(len(values)):
            slots[index % 16] = values[index]
            for slot in range(16):
                row[slot] = abs(slots[slot] - values[index])
            push(matrix, sums, row, 0, index, min(index, 16), 1.0)

    cache, values = DistanceCache(16), np.random.default_rng(0).standard_cauchy(3_000_000).clip(-1e7, 1e7) ** 2
    push_all(cache.matrix, cache.sums, values)
    cache.stop, running = len(values), cache.sums[: SQUARES + 1].copy()
    cache.restart(len(values) - 16, 1.0)
    assert running.any()
    assert (running == cache.sums[: SQUARES + 1]).all()


def chernoff(score, freedom):
    excess = score * np.sqrt(2 / freedom)
    return freedom / 2 * (excess - np.log1p(excess))


@pytest.mark.parametrize("seed", range(3))
def test_the_screen_standardises_by_the_exact_permutation_moments(seed):
    points = np.random.default_rng(seed).normal(size=(10, 2)) + np.arange(10)[:, None] // 6
    plain, apart = softened(points), ~np.eye(10, dtype=bool)

    def energy(newer):
        new = np.isin(range(10), newer)
        return 2 * plain[new][:, ~new].mean() - sum(plain[np.outer(side, side) & apart].mean() for side in (new, ~new))

    remoteness = ((plain.sum(1) - plain.sum(1).mean()) / plain.sum(1).std()).clip(-SPREAD_CAP, SPREAD_CAP)
    scores = {energy: [], (lambda newer: remoteness[list(newer)].sum()): []}
    for statistic, found in scores.items():
        for size in range(2, 9):
            permuted = [statistic(newer) for newer in combinations(range(10), size)]
            found.append((permuted[-1] - np.mean(permuted)) / np.std(permuted))
    rows = plain.sum(axis=1)
    centred = (plain - (rows[:, None] + rows) / 8 + rows.sum() / 72)[apart]
    freedom = max(plain[apart].mean() ** 2 / np.mean(centred**2), 1)
    shifts, spreads = scores.values()
    expected = chernoff(max(shifts), freedom), max(np.square(spreads)) / 2
    assert screen(filled(points, 16).sums, 10) == pytest.approx(expected, rel=1e-3)


def test_the_screens_are_zero_when_all_graphs_tie():
    assert screen(filled(np.zeros((20, 1)), 16).sums, 16) == (0, 0)
    assert screen(filled(np.eye(20), 16).sums, 16) == (0, 0)
    assert screen_means(np.zeros((16, 1))) == 0
