from itertools import permutations

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support.core import changes_in, stepped

from graphcpm.monitor.online import calibration
from graphcpm.monitor.online.calibration import game_of, sampled_p_value, score
from graphcpm.monitor.online.walk import walk
from graphcpm.monitor.statistics.energy import EnergyAndSpread
from graphcpm.monitor.statistics.similarity import energy_kernel
from graphcpm.monitor.statistics.statistic import ViewKernel

RANDOM = np.random.default_rng(0)
WINDOWS = {
    "normal": RANDOM.normal(size=(8, 2)),
    "tied": np.array([[0.0, 0.0]] * 3 + [[4.0, 0.0]] * 2 + [[4.0, 1.0]] * 3),
}


def game_on(points, period, floor):
    """Each of the two columns is a view."""
    distances = [cdist(column, column).astype(np.float32) for column in points.T[..., None]]
    kernels = [ViewKernel(view, *energy_kernel(matrix, 1.5)) for view, matrix in enumerate(distances)]
    return game_of(kernels, EnergyAndSpread.bettors, period, floor)


def all_orders(period):
    orders = np.array(list(permutations(range(8))))
    return orders[~((orders - np.arange(8)) % period).any(axis=1)]


def plain_peak(game, order, depth):
    capital = sum(
        walk(similarity[order][:, order].copy(), remoteness[order], bettors, game.period, depth) @ stakes
        for similarity, remoteness, bettors, stakes in zip(*game[:4], strict=True)
    )[2:]
    highest = np.maximum.accumulate(capital)
    collapsed = np.flatnonzero((highest >= game.floor) & (capital * calibration._COLLAPSE < highest))
    capital = capital[: min(collapsed, default=depth)]
    return capital.max(initial=0), 2 + int(capital.argmax()) if len(capital) else 0


@pytest.mark.parametrize("period", [1, 3])
def test_the_score_is_the_peak_capital_if_that_is_a_record(period):
    scores = []
    for seed in range(30):
        game, order = game_on(stepped(seed, [30, 8, seed % 3], [0, 2, 0], 2), period, 5.0), np.arange(38 + seed % 3)
        peak, newer = plain_peak(game, order, len(order) - 2)
        earlier = [plain_peak(game, order[:-back], max(newer - back, 0))[0] for back in range(1, 5)]
        scores.append(score(game, order)[0])
        assert scores[-1] == pytest.approx(peak if peak >= max(5, *earlier) else 0, rel=1e-3)
    assert 5 < np.count_nonzero(scores) < 25


@pytest.mark.parametrize("name", WINDOWS)
@pytest.mark.parametrize("period", [1, 2])
def test_many_draws_give_the_share_of_all_orders_that_score_as_high(name, period, monkeypatch):
    monkeypatch.setattr(calibration, "_DRAWS", 8000)
    game, orders = game_on(WINDOWS[name], period, 1.5), all_orders(period)
    scores = np.array([score(game, order)[0] for order in orders])
    middling = np.argsort(scores)[-np.count_nonzero(scores) // 2]
    sampled = sampled_p_value(game_on(WINDOWS[name][orders[middling]], period, 1.5), 1.0, np.random.default_rng(0))
    assert sampled == pytest.approx(np.mean(scores >= scores[middling] * 0.9999), rel=0.12)


def test_the_p_value_is_valid_even_with_a_single_draw(monkeypatch):
    monkeypatch.setattr(calibration, "_DRAWS", 1)
    random = np.random.default_rng(0)
    games = (game_on(random.normal(size=(24, 2)), 1, 3.0) for _ in range(3000))
    p_values = np.array([sampled_p_value(game, 1.0, random) for game in games])
    for level in (0.01, 0.03, 0.1):
        assert np.mean(p_values <= level) <= level
    assert np.mean(p_values <= 0.1) > 0.01


def test_a_good_part_of_the_budget_is_used():
    assert 20 <= len(changes_in(stepped(0, [20_000], [0]), false_alarm_every=300)) <= 66


def test_two_graphs_are_enough_for_a_clear_change():
    (change,) = changes_in(stepped(0, [250, 2], [0, 30]), false_alarm_every=1000)[-1:]
    assert (change["change"]["index"], change["detected"]["index"]) == (250, 251)


@pytest.mark.parametrize("window", [32, 1024])
def test_a_lone_odd_graph_cannot_pass_even_the_loosest_budget(window):
    assert changes_in(np.arange(window + 20) == window - 1, window=window, false_alarm_every=10) == []
