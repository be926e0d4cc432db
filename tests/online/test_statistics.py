from typing import get_args

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support.core import autoregressive, stepped

from graphcpm.monitor.online.dependence import dependence_score, fit_autoregressions, lag_means, long_run_variance
from graphcpm.monitor.online.hindsight import best_end
from graphcpm.monitor.online.rhythm import find_period
from graphcpm.monitor.settings import Method
from graphcpm.monitor.statistics.dating import date_change, effect_size, looks_like_step, split_statistics
from graphcpm.monitor.statistics.energy import energy
from graphcpm.monitor.statistics.means import hotelling
from graphcpm.monitor.statistics.registry import STATISTICS
from graphcpm.monitor.statistics.residuals import residual_distances, without_autocorrelation
from graphcpm.monitor.statistics.similarity import bandwidth_of, energy_kernel

POINTS = stepped(0, [18, 12], [0, 1])


def distances_of(points):
    return cdist(points, points).astype(np.float32)


def centred(matrix):
    centring = np.eye(len(matrix)) - 1 / len(matrix)
    return -centring @ matrix @ centring


def scaled_energy(before, after):
    distance = 2 * cdist(before, after).mean() - cdist(before, before).mean() - cdist(after, after).mean()
    return distance * len(before) * len(after) / (len(before) + len(after))


def test_every_method_has_a_statistic():
    assert set(STATISTICS) == set(get_args(Method))


def test_the_energy_statistic_agrees_with_its_formula():
    every_split = split_statistics(centred(cdist(POINTS, POINTS)))
    for split in range(1, 30):
        plain = scaled_energy(POINTS[:split], POINTS[split:])
        assert energy(distances_of(POINTS), split) == pytest.approx(plain, rel=1e-5)
        assert every_split[split] == pytest.approx(plain)


def test_the_mean_statistic_is_hotellings_and_survives_singular_points():
    x, y = POINTS[:18], POINTS[18:]
    pooled, gap = (17 * np.cov(x.T) + 11 * np.cov(y.T)) / 28, x.mean(axis=0) - y.mean(axis=0)
    plain = 18 * 12 / 30 * gap @ np.linalg.inv(pooled) @ gap
    assert hotelling(POINTS, 18) == pytest.approx(plain)
    assert hotelling(np.column_stack([POINTS, POINTS.sum(axis=1), np.ones(30)]), 18) == pytest.approx(plain)
    assert 1e6 < hotelling(np.repeat([[0.0], [1.0]], 5, axis=0), 5) < np.inf


def test_the_right_end_is_the_one_with_the_largest_energy():
    points = stepped(1, [14, 8, 10], [0, 3, 0])
    pairs = [(split, end) for split in range(1, 18) for end in range(18, 33)]
    _, end = max(pairs, key=lambda pair: scaled_energy(points[: pair[0]], points[pair[0] : pair[1]]))
    assert best_end(centred(cdist(points, points)), 17) == end == 22


def test_effect_size_is_in_units_of_the_usual_scatter():
    shifted = stepped(2, [600, 600], [0, 2], width=1)
    widened = stepped(2, [1200], [0], width=4) * np.repeat([1, 3], 600)[:, None]
    assert effect_size(distances_of(shifted), 600) == pytest.approx(2, rel=0.1)
    assert effect_size(distances_of(widened), 600) == pytest.approx(2, rel=0.1)
    assert effect_size(np.zeros((9, 9)), 4) == 0


@pytest.mark.parametrize("period", [1, 4])
@pytest.mark.parametrize("coefficients", [(), (0.5,), (0.6, 0, -0.2)])
def test_residual_distances_are_those_of_the_residuals(period, coefficients):
    points, lags = POINTS.copy(), len(coefficients)
    for phase in range(period):
        points[phase::period] -= points[phase::period].mean(axis=0)
    residuals = np.array([points[t] - np.dot(coefficients, points[t - lags : t][::-1]) for t in range(lags, 30)])
    found = residual_distances(distances_of(POINTS), period, np.array(coefficients, float))
    assert found == pytest.approx(cdist(residuals, residuals), abs=1e-3)


def test_correlation_between_neighbours_is_removed():
    distances = distances_of(autoregressive(0, 200, 300, 0.2))
    similarity, _ = energy_kernel(distances, bandwidth_of(distances))
    means = lag_means(similarity, 3)
    assert means == pytest.approx([similarity.diagonal(lag).mean() for lag in range(4)], rel=1e-4)
    assert abs(lag_means(without_autocorrelation(similarity, 150), 1)[1]) < 0.05 * means[1]


@pytest.mark.parametrize("persistence", [0.3, 0.6, 0.9])
def test_persistence_is_noticed_and_measured(persistence):
    distances = distances_of(autoregressive(1, 256, 40, persistence))
    assert dependence_score(distances, bandwidth_of(distances)) > 10
    assert sum(fit_autoregressions([distances])[0]) == pytest.approx(persistence, abs=0.05)


def test_the_dependence_score_is_standard_without_dependence_even_across_a_known_change():
    windows = [distances_of(stepped(seed, [100, 28], [0, 9])) for seed in range(200)]
    scores = [dependence_score(distances, 4.0, [100]) for distances in windows]
    assert abs(np.mean(scores)) < 0.25 and 0.8 < np.std(scores) < 1.2


@pytest.mark.parametrize(("period", "persistence"), [(2, 0), (7, 0), (24, 0), (24, 0.5), (None, 0), (None, 0.9)])
def test_a_period_is_found_only_where_there_is_one(period, persistence):
    rhythm = 2 * np.cos(2 * np.pi * np.arange(256) / period)[:, None] if period else 0
    for seed in range(5):
        distances = distances_of(autoregressive(seed, 256, 3, persistence) + rhythm)
        assert find_period(energy_kernel(distances, bandwidth_of(distances))[0]) == period


def test_an_alerts_interval_for_a_faint_change_reaches_less_far_back_and_still_holds_it():
    plain, recent = [], []
    for seed in range(60):
        points = stepped(seed, [240, 16], [0, 0.7])
        similarity, _ = energy_kernel(cdist(points, points).astype(np.float32), 3.0)
        plain.append(date_change(similarity))
        recent.append(date_change(similarity, recent=True))
    assert np.mean([one.earliest for one in recent]) > np.mean([one.earliest for one in plain])
    assert sum(one.earliest <= 240 <= one.latest for one in recent) >= 51


def test_a_step_is_told_from_a_ramp():
    random, ramp = np.random.default_rng(0), np.maximum(np.arange(120) - 40, 0) / 20
    noises = random.normal(size=(50, 120))
    assert sum(looks_like_step(noise[:80], noise[80:] + 2) for noise in noises) >= 45
    assert not any(looks_like_step(*np.split(noise + ramp, [80])) for noise in noises)


@pytest.mark.parametrize(("persistence", "lowest", "highest"), [(0, 1, 1), (0.7, 3, 6.5)])
def test_the_long_run_variance_follows_persistence(persistence, lowest, highest):
    ratios = [long_run_variance(autoregressive(seed, 256, 1, persistence)[:, 0]) for seed in range(20)]
    assert lowest <= np.median(ratios) <= highest
