import platform
import re
from itertools import permutations

import numba
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from graphcpm.monitor.online.walk import walk
from graphcpm.monitor.statistics.similarity import energy_kernel, moments, quick_bandwidth

BETTORS = np.array([(0.02, 0.01, 0), (0.3, 0.1, 0.5), (1e30, 1, -1)])
RANDOM = np.random.default_rng(0)
WINDOWS = {
    "normal": RANDOM.normal(size=(8, 3)),
    "heavy": RANDOM.standard_cauchy(size=(8, 1)),
    "tied": np.array([[0.0]] * 5 + [[4.0]] * 3),
}


def kernel_of(points):
    return energy_kernel(cdist(points, points).astype(np.float32), 1.5)


def plain_walk(similarity, remoteness, bettors, period, weight):
    count, capital = len(similarity), [np.ones(len(bettors))]
    for passed in range(count - 1):
        rivals = np.arange(count - 1 - passed, -1, -period)
        pull = similarity[count - passed :, rivals].sum(axis=0)
        gains = count / (count - passed) / (bettors[:, 0] + passed * bettors[:, 1])
        weights = weight(np.outer(gains, pull) + np.outer(bettors[:, 2], remoteness[rivals]))
        capital.append(capital[-1] * weights[:, 0] / weights.mean(axis=1))
    return np.array(capital)


def linear_between_powers(exponents):
    bits = np.clip(exponents / np.log(2), -60, 60)
    return 2 ** np.floor(bits) * (1 + bits % 1)


@pytest.mark.parametrize("period", [1, 3])
def test_the_walk_matches_its_formula(period):
    similarity, remoteness = kernel_of(np.random.default_rng(1).normal(size=(70, 3)))
    capital = walk(similarity, remoteness, BETTORS, period, 69)
    assert capital == pytest.approx(
        plain_walk(similarity, remoteness, BETTORS, period, linear_between_powers), rel=0.01
    )
    assert capital[:4] == pytest.approx(plain_walk(similarity, remoteness, BETTORS, period, np.exp)[:4], rel=0.15)


@pytest.mark.parametrize("name", WINDOWS)
@pytest.mark.parametrize("period", [1, 2])
def test_capital_has_mean_one_over_all_orders_and_never_more(name, period):
    similarity, remoteness = kernel_of(WINDOWS[name])
    orders = [list(order) for order in permutations(range(8)) if not ((np.array(order) - range(8)) % period).any()]
    capitals = np.array(
        [walk(similarity[order][:, order].copy(), remoteness[order], BETTORS, period, 7) for order in orders]
    )
    means = capitals.mean(axis=0)
    assert 0.999 < means.min() <= means.max() <= 1
    for bound in (2, 5, 20):
        assert ((capitals.max(axis=1) >= bound).mean(axis=0) <= 1 / bound).all()


@pytest.mark.parametrize("name", WINDOWS)
def test_the_kernel_matches_its_formula(name):
    distances = cdist(WINDOWS[name], WINDOWS[name])
    soft, centring = distances**2 / (distances**2 + 1.5**2), np.eye(8) - 1 / 8
    similarity, remoteness = kernel_of(WINDOWS[name])
    assert similarity == pytest.approx(-centring @ soft @ centring, abs=1e-6)
    assert remoteness == pytest.approx(centring @ soft.mean(axis=1) / soft.mean(axis=1).std(), abs=1e-4)
    assert moments(similarity) == pytest.approx((similarity.trace() / 8, similarity[np.eye(8) == 0].std()), rel=1e-4)
    assert quick_bandwidth(distances.astype(np.float32)) == pytest.approx(1.5 * np.sqrt(distances).mean() ** 2)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_the_inner_loop_uses_vector_instructions():
    # A kernel loaded from the cache has no assembly to show.
    fresh = numba.njit(fastmath=walk.targetoptions["fastmath"], error_model="numpy")(walk.py_func)
    fresh(*kernel_of(WINDOWS["normal"]), BETTORS, 1, 7)
    (assembly,) = fresh.inspect_asm().values()
    assert re.search(r"cvttps2dq", assembly) and re.search(r"addps", assembly)
