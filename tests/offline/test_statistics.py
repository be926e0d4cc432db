from collections import Counter

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import chisquare
from support.paper import divisive, energy

from graphcpm.monitor.offline.scan import scan
from graphcpm.monitor.statistics.permutations import centred_kernel, centred_points, phases_of, random_orders
from graphcpm.monitor.statistics.splits import divisive_statistics, energy_statistics, mean_statistics

COUNT, MARGIN = 37, 3
SPLITS = range(MARGIN, COUNT - MARGIN + 1)
POINTS = np.random.default_rng(0).normal(size=(COUNT, 3)) * [1, 5, 0.2] + (np.arange(COUNT) >= 20)[:, None]
DISTANCES = cdist(POINTS, POINTS)
ONE_PHASE = np.zeros(COUNT, np.int64)
ORDERS = random_orders(ONE_PHASE, 11, COUNT, np.random.default_rng(1))


def statistics_of(method):
    return scan(POINTS, method, margin=MARGIN, graphs={"scale": "none"}).statistics


def test_mu_cpm_is_hotellings_statistic_under_the_pooled_covariance():
    expected = []
    for split in SPLITS:
        before, after = POINTS[:split], POINTS[split:]
        pooled = ((len(before) - 1) * np.cov(before.T) + (len(after) - 1) * np.cov(after.T)) / (COUNT - 2)
        shift = before.mean(axis=0) - after.mean(axis=0)
        expected.append(len(before) * len(after) / COUNT * shift @ np.linalg.solve(pooled, shift))
    assert statistics_of("mu-cpm")[SPLITS] == pytest.approx(expected)


def test_e_cpm_is_the_papers_energy_statistic():
    expected = [energy(DISTANCES, range(split), range(split, COUNT)) for split in SPLITS]
    assert statistics_of("e-cpm")[SPLITS] == pytest.approx(expected, rel=1e-5)


def test_e_divisive_searches_over_the_right_end():
    expected = [divisive(DISTANCES, np.arange(COUNT), split, MARGIN) for split in SPLITS]
    assert statistics_of("e-divisive")[SPLITS] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("method", ["mu-cpm", "e-cpm", "e-divisive", "auto"])
def test_only_splits_within_the_margins_have_a_statistic(method):
    assert np.flatnonzero(~np.isnan(statistics_of(method))).tolist() == list(SPLITS)


def test_permuted_statistics_follow_their_formulas():
    similarity = centred_kernel(DISTANCES, ONE_PHASE)
    means = mean_statistics(centred_points(POINTS, ONE_PHASE), ORDERS, MARGIN)
    energies, divisives = (kernel(similarity, ORDERS, MARGIN) for kernel in (energy_statistics, divisive_statistics))
    for draw, order in enumerate(ORDERS):
        for split in SPLITS:
            shift = POINTS[order[:split]].mean(axis=0) - POINTS[order[split:]].mean(axis=0)
            assert means[draw, split] == pytest.approx(split * (COUNT - split) / COUNT * shift @ shift)
            assert energies[draw, split] == pytest.approx(energy(DISTANCES, order[:split], order[split:]), rel=1e-4)
            assert divisives[draw, split] == pytest.approx(divisive(DISTANCES, order, split, MARGIN), rel=1e-4)


def test_centring_within_phases_removes_each_phases_mean():
    phases = phases_of(np.arange(COUNT), 5)
    residuals = np.array(
        [point - POINTS[phases == phase].mean(axis=0) for point, phase in zip(POINTS, phases, strict=True)]
    )
    assert centred_points(POINTS, phases) == pytest.approx(residuals)
    assert centred_kernel(DISTANCES**2 / 2, phases) == pytest.approx(residuals @ residuals.T, abs=1e-4)


@pytest.mark.parametrize(("length", "outcomes"), [(5, 12), (2, 6)])
def test_random_orders_are_uniform_within_phases(length, outcomes):
    orders = random_orders(np.array([0, 1, 0, 1, 0]), 6000, length, np.random.default_rng(2))
    assert (orders % 2 == np.arange(length) % 2).all()
    counts = Counter(map(bytes, orders))
    assert len(counts) == outcomes
    assert chisquare(list(counts.values())).pvalue > 0.001
