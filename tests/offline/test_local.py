import numpy as np
import pytest

from graphcpm import scan
from graphcpm.monitor.graphs.columns import Column
from graphcpm.monitor.graphs.graph import assemble

IDS = [f"service-{letter}" for letter in "abcdefghijklmnopqrst"]
ENDS = np.array(np.triu_indices(len(IDS), 1))


def mesh(*incidents, seed=0, length=160):
    """An incident multiplies the latency of some edges, from one graph to before another."""
    latencies = np.random.default_rng(seed).lognormal(3, 0.1, (length, ENDS.shape[1], 1))
    for start, stop, edges, factor in incidents:
        latencies[start:stop, edges] *= factor
    return [assemble(IDS, ENDS, True, edge_attributes={"latency": Column(row)}) for row in latencies]


def test_a_short_incident_on_one_edge_is_found_with_its_end():
    result = scan(mesh((100, 104, 0, 3)), permutations=199)
    onset, end = result.events
    assert result.changes == [onset["change"]["index"], end["change"]["index"]] == [100, 104]
    assert (onset["method"], onset["detected"]["index"], end["reverts"]) == ("local", 159, onset["id"])
    assert (onset["what_changed"][0]["source"], onset["what_changed"][0]["target"]) == ("service-a", "service-b")
    assert onset["p_value"] <= 0.01


@pytest.mark.parametrize("settings", [{"local": "off"}, {"dependence": "ignore"}, {"method": "e-divisive"}])
def test_the_papers_tests_run_alone_when_asked(settings):
    events = scan(mesh((100, 104, 0, 3)), permutations=199, **settings).events
    assert {event["method"] for event in events} <= {"e-divisive"}


@pytest.mark.parametrize("stop", [86, 120, 160])
def test_what_both_tests_see_is_reported_once(stop):
    graphs = mesh((80, stop, slice(0, 60), 3))
    assert scan(graphs, permutations=199, local="off").changes
    assert scan(graphs, permutations=199).changes == [80, stop][: 1 + (stop < 160)]


def test_changes_of_both_kinds_come_in_order():
    events = scan(mesh((40, 44, 7, 4), (110, 160, slice(None), 1.1)), permutations=199).events
    assert [(event["change"]["index"], event["method"]) for event in events] == [
        (40, "local"),
        (44, "local"),
        (110, "e-divisive"),
    ]


def test_the_fewest_permutations_for_the_level_still_find_a_change():
    event = scan(mesh((30, 60, slice(None), 1.2), length=60), alpha=0.05, permutations=19).events[-1]
    assert (event["change"]["index"], event["method"], event["p_value"]) == (30, "e-divisive", 0.05)


def test_both_tests_together_keep_the_level():
    results = [scan(mesh(seed=seed, length=60), alpha=0.1, permutations=99) for seed in range(20)]
    assert sum(bool(result.changes) for result in results) <= 6  # more has a chance of 0.002 at this level


def test_a_change_of_the_whole_graph_is_told_as_a_rate_and_plotted_against_time():
    calls = np.repeat([100.0, 400.0], 40)
    graphs = [{"edges": [{"source": "web", "target": "db", "calls": count}]} for count in calls]
    times = [1772409600 + 60 * minute for minute in range(80)]
    ((event, finding),) = scan(graphs, times=times, permutations=199, local="off").described()
    assert "from 100 to 400 a minute" in event["summary"]
    assert list(finding.times) == times
