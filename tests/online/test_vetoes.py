"""Each correction for dependence and drift, on a kind of stream that needs it."""

from itertools import islice

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from support.core import autoregressive, changes_in, stepped

from graphcpm import Detector
from graphcpm.monitor.generators.block_model import BlockModel
from graphcpm.monitor.online.dependence import fit_autoregressions

AFTER = (np.arange(380) >= 300)[:, None]


def mean_delay(make, seeds=6):
    """To the first alert after graph 300 of 380. A miss counts as 80."""
    runs = (changes_in(make(seed), false_alarm_every=10_000) for seed in range(seeds))
    ages = ([change["detected"]["index"] - 299 for change in run] for run in runs)
    return np.mean([min((age for age in run if age > 0), default=80) for run in ages])


def fitted(points):
    return fit_autoregressions([cdist(points, points).astype(np.float32)])[0]


def test_a_trend_that_alerts_cut_into_short_regimes_keeps_to_the_budget():
    points = stepped(0, [3000], [0], width=5) + 0.01 * np.arange(3000)[:, None]
    assert len(changes_in(points, false_alarm_every=250)) <= 12


def test_earlier_changes_do_not_count_as_usual_movement():
    assert len(changes_in(stepped(0, [40] * 15, np.arange(15) % 3 * 3, width=10))) >= 12


@pytest.mark.parametrize("persistence", [0.97, 1.0])
def test_a_step_in_a_random_walk_is_found_at_its_fourth_graph_and_dated(persistence):
    for seed in range(4):
        (change,) = changes_in(autoregressive(seed, 380, 5, persistence) + 15 * AFTER)
        assert (change["change"]["index"], change["detected"]["index"]) == (300, 303)


def test_less_contrast_is_asked_under_strong_persistence():
    assert mean_delay(lambda seed: autoregressive(seed, 380, 30, 0.9) + 4 * AFTER, seeds=10) <= 46


def test_a_change_of_spread_is_found_under_dependence():
    assert mean_delay(lambda seed: autoregressive(seed, 380, 50, 0.5) * np.where(AFTER, 0.75, 1)) <= 15


def test_a_rhythm_that_was_only_noticed_hides_no_change():
    rhythm = 2 * np.sin(np.arange(380) * np.pi / 12)[:, None]
    assert mean_delay(lambda seed: stepped(seed, [380], [0], width=5) + rhythm + 1.5 * AFTER) <= 30


def test_young_dependent_streams_keep_to_the_budget():
    assert sum(len(changes_in(autoregressive(seed, 150, 1, 0.9), false_alarm_every=250)) for seed in range(30)) <= 18


def test_the_p_value_is_not_sampled_until_dependence_has_had_time_to_show():
    def alerts(dependence):
        runs = (changes_in(stepped(seed, [100, 30], [0, 1]), dependence=dependence) for seed in range(10))
        return sum(run[0]["detected"]["index"] if run else 130 for run in runs)

    assert alerts("ignore") < alerts("auto")


def test_dependence_that_is_too_faint_for_one_window_is_noticed_over_several():
    detector, assumptions = Detector(), []
    for point in autoregressive(0, 5000, 1, 0.2):
        detector.update(point)
        assumptions.append(detector._monitor.status().assumption)
    assert assumptions[2000:].count("dependent") > 2000


def test_a_view_whose_noise_hides_the_persistence_learns_it_from_another():
    assert len(changes_in(islice(BlockModel(1, persistence=0.9), 1500), false_alarm_every=200, local="off")) <= 4


def test_the_persistence_of_one_number_is_seldom_underrated():
    assert np.mean([sum(fitted(autoregressive(seed, 256, 1, 0.8))) < 0.8 for seed in range(40)]) <= 1 / 3


def test_dependence_on_the_graph_before_last_is_fitted():
    points = lfilter([1], [1, -0.3, -0.5], stepped(0, [256], [0], width=100), axis=0)
    assert fitted(points) == pytest.approx([0.3, 0.5, 0], abs=0.06)
