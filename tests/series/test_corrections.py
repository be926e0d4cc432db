"""Each of these streams goes wrong if one correction of the local tests is taken away."""

from itertools import islice

import numpy as np
import pytest
from support.series import CALLS, HOUR, Mesh, graphs_of, lead, pages, timed_events

from graphcpm import Detector
from graphcpm.monitor.generators.shop_traffic import ShopTraffic

PAIRS = [(f"a{n}", f"b{n}") for n in range(20)]


def onsets(events):
    return [event["change"]["index"] for event in pages(events)]


def test_traffic_that_keeps_leaping_alerts_less_often():
    calls = np.random.default_rng(0).normal(1000, 50, (700, len(PAIRS)))
    for first in range(200, 700, 50):
        calls[first : first + 4, 0] += 450
    assert 1 <= len(onsets(timed_events(graphs_of(PAIRS, calls=calls.round()), interval=7))) <= 6


@pytest.mark.parametrize(("spiky", "direction"), [([0], -1), (range(1, 20), 1)], ids=["its own", "those of others"])
def test_two_spikes_in_a_row_are_no_alert_among_lone_ones(spiky, direction):
    random = np.random.default_rng(0)
    logs = random.normal(3, 0.05, (420, len(PAIRS)))
    logs[400:402, 0] += direction
    assert onsets(timed_events(graphs_of(PAIRS, latency=np.exp(logs)))) == [400]
    for edge in spiky:
        logs[np.arange(30, 380, 40) + random.integers(30, size=9), edge] += direction
    assert onsets(timed_events(graphs_of(PAIRS, latency=np.exp(logs)))) == []


def test_a_flood_on_one_edge_does_not_hide_a_later_fall_of_the_total():
    mesh = Mesh(240)
    mesh.rate[200:, 0] *= 30
    mesh.rate[225:] *= 0.4
    first, second = pages(timed_events(mesh.graphs()))
    assert (lead(first), lead(second), second["change"]["index"]) == ((*CALLS[0], "calls"), (None, None, "calls"), 225)
    assert second["what_changed"][0]["movement"] == "fell"


def test_creep_in_a_steady_series_is_not_taken_for_a_step():
    logs = np.random.default_rng(0).normal(3, 0.01, (2400, len(PAIRS)))
    logs[1800:, 1] += np.log(2) * np.arange(600) / (7 * 288)
    assert "local" not in [event["method"] for event in pages(timed_events(graphs_of(PAIRS, latency=np.exp(logs))))]


def test_where_all_series_wander_few_are_said_to_creep():
    walks = np.random.default_rng(0).normal(0, 0.06, (30 * 24, 60)).cumsum(axis=0)
    pairs = [(f"a{n}", f"b{n}") for n in range(60)]
    events = timed_events(graphs_of(pairs, latency=np.exp(3 + walks)), interval=HOUR)
    assert sum(event.get("topic") == "creep" for event in events) <= 1


def test_sharp_office_hours_in_short_graphs_are_silent_after_their_first_week():
    hours = np.arange(16 * 96) // 4
    mesh = Mesh(len(hours))
    mesh.rate *= np.where((hours % 24 >= 9) & (hours % 24 < 17) & (hours // 24 % 7 < 5), 1, 0.1)[:, None]
    assert max(onsets(timed_events(mesh.graphs(), interval=900))) < 7 * 96


def test_a_weekly_job_alerts_once():
    hours = np.arange(23 * 48) // 2
    mesh = Mesh(len(hours))
    mesh.rate[hours % 168 // 3 == 10, 6] *= 8
    assert onsets(timed_events(mesh.graphs(), interval=1800)) == [60]


def test_edges_that_persist_may_be_absent_for_long():
    random, pairs = np.random.default_rng(0), [(f"a{n // 20}", f"b{n % 20}") for n in range(400)]
    present = random.random((700, len(pairs))) < 0.3
    for step in range(1, 700):
        present[step] = np.where(random.random(len(pairs)) < 0.9, present[step - 1], present[step])
    events = pages(timed_events(graphs_of(pairs, present), false_alarm_every=2000))
    assert [event for event in events if event["method"] == "local"] == []


def test_ids_that_only_looked_like_names_lose_their_series():
    random, detector, watched = np.random.default_rng(0), Detector(permutations=19), []
    for step in range(260):
        nodes = [{"id": n, "x": 3 * n + random.normal()} for n in range(5 if step < 16 else random.integers(3, 9))]
        detector.update({"nodes": nodes, "edges": [{"source": 0, "target": 1}]})
        watched.append(detector._monitor.has_series)
    assert watched[20] and not watched[-1]


def test_a_job_that_first_ran_before_any_test_is_foretold_by_its_profile():
    assert timed_events(list(islice(ShopTraffic(9), 310))) == []


def test_outliers_on_one_side_are_no_shift_of_a_level():
    events = [
        event
        for seed in range(3)
        for event in timed_events(
            graphs_of(PAIRS[:3], heat=np.random.default_rng(seed).standard_cauchy((2000, 3))), false_alarm_every=500
        )
    ]
    assert sum(event["method"] == "local" for event in pages(events)) <= 1
