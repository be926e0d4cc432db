import json
import tracemalloc
from datetime import UTC, datetime, timedelta
from itertools import islice

import networkx as nx
import numpy as np
import pytest
from scipy.stats import binom

from graphcpm.monitor.generators.block_model import BlockModel
from graphcpm.monitor.generators.delaunay import DelaunayGraphs
from graphcpm.monitor.graphs.convert import as_graph
from graphcpm.monitor.graphs.errors import GraphError
from graphcpm.monitor.offline.scan import scan
from graphcpm.monitor.statistics.asymptotic import asymptotic_p_values
from graphcpm.monitor.statistics.permutations import given_order
from graphcpm.monitor.statistics.similarity import whiten
from graphcpm.monitor.statistics.splits import mean_statistics

every_method = pytest.mark.parametrize("method", ["mu-cpm", "e-cpm", "e-divisive", "auto"])


def steps(levels, length=40, seed=0, dimension=2):
    return (
        np.random.default_rng(seed).normal(size=(len(levels) * length, dimension)) + np.repeat(levels, length)[:, None]
    )


def delaunay(*classes, length=30):
    feed, graphs = DelaunayGraphs(seed=1), []
    for feed.graph_class in classes:
        graphs += map(as_graph, islice(feed, length))
    return graphs


def assert_rate(hits, trials, rate):
    assert binom.ppf(0.001, trials, rate) <= hits <= binom.ppf(0.999, trials, rate)


@every_method
def test_one_change_gives_one_dated_event(method):
    start = datetime(2026, 3, 1, tzinfo=UTC)
    result = scan(delaunay(0, 6), method, times=[start + timedelta(minutes=n) for n in range(60)], stream="mesh")
    (event,) = json.loads(json.dumps(result.events, allow_nan=False))
    assert (event["type"], event["id"], event["stream"]) == ("change", "mesh:30", "mesh")
    assert event["change"] == {"index": 30, "time": "2026-03-01T00:30:00Z", "interval": [30, 30]}
    assert event["detected"] == {"index": 59, "time": "2026-03-01T00:59:00Z"}
    assert event["p_value"] == np.nanmin(result.p_values) == 0.001
    assert np.nanargmax(result.statistics) == 30


@pytest.mark.parametrize("method", ["e-divisive", "auto"])
def test_several_changes_and_a_short_episode_are_found(method):
    assert scan(steps([0, 4, 8, 4, 0]), method).changes == pytest.approx([40, 80, 120, 160], abs=1)
    assert scan(steps([0] * 8 + [4] + [0] * 8, length=12), method).changes == [96, 108]


@every_method
def test_the_level_holds_over_all_splits_with_heavy_tails(method):
    rng = np.random.default_rng(3)
    results = [scan(rng.standard_cauchy((40, 2)), method, 0.1, margin=3, permutations=49) for _ in range(200)]
    assert_rate(sum(bool(result.changes) for result in results), 200, 0.1)


@pytest.mark.parametrize("method", ["mu-cpm", "auto"])
def test_the_level_holds_with_learned_prototypes_and_several_views(method):
    rng, graphs = np.random.default_rng(4), delaunay(0, length=24)
    shuffles = ([graphs[at] for at in rng.permutation(24)] for _ in range(150))
    assert_rate(sum(bool(scan(each, method, 0.2, margin=3, permutations=49).changes) for each in shuffles), 150, 0.2)


def test_later_changes_are_tested_at_the_level_too():
    results = [scan(steps([0, 9], 25, seed), "e-divisive", 0.1, margin=4, permutations=99) for seed in range(300)]
    assert all(25 in result.changes for result in results)
    assert_rate(sum(len(result.changes) > 1 for result in results), 300, 0.1)


@pytest.mark.parametrize(("count", "dimension"), [(60, 1), (300, 3), (150, 8)])
def test_asymptotic_p_values_match_a_simulation_of_normal_points(count, dimension):
    rng = np.random.default_rng(5)
    samples = (np.ascontiguousarray(whiten(rng.normal(size=(count, dimension)))) for _ in range(3000))
    peaks = np.array([mean_statistics(points, given_order(count), 10).max() for points in samples])
    p_values = np.concatenate([asymptotic_p_values(part, dimension, 1, 10) for part in peaks.reshape(-1, count)])
    assert 0.03 <= np.mean(p_values <= 0.05) <= 0.06


def test_asymptotic_p_values_go_below_what_permutations_resolve():
    result = scan(steps([0, 3]), "mu-cpm", 1e-9, asymptotic=True)
    assert result.changes == [40]
    assert 0 < result.events[0]["p_value"] < 1e-15


def test_auto_sees_a_change_of_spread_that_e_divisive_misses():
    scale = np.repeat([1, 1.15], 50)[:, None]
    samples = [np.random.default_rng(seed).normal(size=(100, 30)) * scale for seed in range(10)]
    found = {method: sum(bool(scan(sample, method).changes) for sample in samples) for method in ("auto", "e-divisive")}
    assert found["auto"] >= 9 > 5 >= found["e-divisive"]


@every_method
def test_a_period_removes_the_rhythm_and_keeps_the_change(method):
    rhythm = np.tile(np.repeat([0, 30], 12), 10)[:, None]
    settings = {"period": 24, "graphs": {"scale": "none"}}
    assert scan(steps([0, 0], 120) + rhythm, method, **settings).changes == []
    assert scan(steps([0, 3], 120) + rhythm, method, **settings).changes == [pytest.approx(120, abs=2)]


@every_method
@pytest.mark.parametrize(
    "graphs",
    [
        [nx.path_graph(4)] * 30,
        [nx.Graph()] * 30,
        [nx.empty_graph([f"node{n}", "hub"]) for n in range(30)],
        [[0.0]] * 15 + [[1e9]] + [[0.0]] * 15,
    ],
    ids=["constant", "empty", "all-equally-far", "one-outlier"],
)
def test_degenerate_streams_have_no_change(method, graphs):
    result = scan(graphs, method)
    assert result.events == []
    assert np.isfinite([result.statistics[10:21], result.p_values[10:21]]).all()


@every_method
def test_a_noiseless_step_is_found(method):
    result = scan([nx.path_graph(4)] * 20 + [nx.complete_graph(5)] * 25, method)
    assert [event["change"]["interval"] for event in json.loads(json.dumps(result.events, allow_nan=False))] == [
        [20, 20]
    ]


@pytest.mark.parametrize("count", [0, 1, 19])
def test_a_short_stream_is_not_tested(count):
    result = scan(steps([0])[:count])
    assert result.events == []
    assert np.isnan(result.p_values).sum() == count


@pytest.mark.parametrize("asymptotic", [False, True])
def test_mu_cpm_also_embeds_the_structure_unless_views_are_given(asymptotic):
    rewired = [nx.random_regular_graph(3, 12, seed) for seed in range(30)]
    rewired += [nx.gnm_random_graph(12, 18, seed) for seed in range(30)]
    options = {"graphs": {"nodes": "anonymous"}, "asymptotic": asymptotic}
    (event,) = scan(rewired, "mu-cpm", **options).events
    assert (event["view"], event["change"]["index"]) == ("structure", 30)
    assert {event["view"] for event in scan(rewired, "mu-cpm", views=["prototypes"], **options).events} <= {
        "prototypes"
    }


def test_a_prototypes_distance_to_itself_does_not_hide_a_change():
    feed = BlockModel(nodes=60)
    graphs = list(islice(feed, 20))
    feed.across = 0.16
    assert scan([*graphs, *islice(feed, 20)], "mu-cpm", views=["prototypes"]).changes == [20]


def test_results_repeat():
    one, other = (scan(steps([0, 0.7]), "e-divisive") for _ in range(2))
    assert np.array_equal(one.p_values, other.p_values, equal_nan=True)
    assert one.events == other.events


def test_the_papers_settings_can_be_given():
    paper = {"views": ["prototypes"], "prototypes": 3, "graphs": {"scale": "none", "nodes": "anonymous"}}
    ((event, finding),) = scan(delaunay(0, 4), "e-cpm", **paper).described()
    assert event["view"] == "prototypes"
    assert finding.points.shape == (60, 3)
    assert (finding.points == 0).sum() == 3


def test_own_distance_and_embedding_are_used():
    graphs = [nx.gnm_random_graph(12, edges, seed=seed) for seed, edges in enumerate([10, 11] * 10 + [30, 31] * 10)]
    by_distance = scan(graphs, "e-cpm", distance=lambda one, other: abs(one.edge_count - other.edge_count))
    by_embedding = scan(graphs, "e-cpm", embedding=lambda graph: [graph.edge_count])
    assert by_distance.statistics[20] == by_embedding.statistics[20] == pytest.approx(10 * (2 * 20 - 0.5 - 0.5))
    assert scan(graphs, "mu-cpm", embedding=lambda graph: [graph.node_count]).changes == []


def test_min_effect_silences_small_changes():
    assert scan(steps([0, 1, 9], 100), min_effect=3).changes == [200]


def test_long_streams_run_in_linear_memory_or_are_refused():
    graphs = list(map(as_graph, steps([0, 2], 10_000, dimension=1)))
    with pytest.raises(ValueError, match=r"more than 8,000 graphs.*Use mu-cpm"):
        scan(graphs, "e-cpm")
    tracemalloc.start()
    changes = scan(graphs, "mu-cpm", permutations=99).changes
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert changes == [pytest.approx(10_000, abs=5)]
    assert peak < 300e6  # one matrix of all distances is 1,600 MB


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "cusum"}, "mu-cpm"),
        ({"alpha": 0.001, "permutations": 199}, "199 permutations give no p-value"),
        ({"margins": 4}, "did you mean 'margin'"),
        ({"asymptotic": True}, "Only mu-cpm"),
        ({"times": [0.0]}, "40 graphs and 1 times"),
    ],
)
def test_misuse_is_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        scan(steps([0]), **arguments)


def test_a_bad_graph_is_named():
    with pytest.raises(GraphError, match="graph 1: "):
        scan([[1.0], [float("nan")]])
