import json
from dataclasses import replace
from itertools import islice

import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import kstest
from support.paper import divisive, energy

from graphcpm.monitor.distances.geometry import Geometry
from graphcpm.monitor.distances.view import pairwise
from graphcpm.monitor.generators.block_model import BlockModel
from graphcpm.monitor.generators.delaunay import DelaunayGraphs
from graphcpm.monitor.graphs.convert import as_graph
from graphcpm.monitor.offline.measurements import Measurements
from graphcpm.monitor.settings import DetectorSettings, GraphSettings
from graphcpm.monitor.significance.bounds import level_bounds, markov_bounds, matched, measured_bounds
from graphcpm.monitor.significance.graph_domain import graph_domain

every_method = pytest.mark.parametrize("method", ["mu-cpm", "e-cpm", "e-divisive"])


def prepare(graphs, split, method, distance=None, embedding=None, nodes="auto", **settings):
    detector = DetectorSettings(method=method, **settings)
    geometry = Geometry(detector, GraphSettings(scale="none", nodes=nodes), distance, embedding)
    measured = Measurements(list(map(as_graph, graphs)), geometry, lambda *_: None)
    return measured.finding(measured.views[0], 0, split, len(graphs), detector.period), geometry, method


def shifted(shift, before=30, after=20, seed=0):
    return (
        np.random.default_rng(seed).normal(size=(before + after, 2)) + np.repeat([0, shift], [before, after])[:, None]
    )


def delaunay(graph_class, before=30, after=20):
    feed = DelaunayGraphs(seed=2)
    graphs = list(islice(feed, before))
    feed.graph_class = graph_class
    return graphs + list(islice(feed, after))


def coordinates(graph):
    return graph.node_attributes["value"].numbers[0]


def plain_statistic(method, points, order, split):
    if method == "mu-cpm":
        shift = points[order[:split]].mean(axis=0) - points[order[split:]].mean(axis=0)
        return split * (len(order) - split) / len(order) * shift @ shift
    distances = cdist(points, points)
    return (
        energy(distances, order[:split], order[split:]) if method == "e-cpm" else divisive(distances, order, split, 10)
    )


@every_method
@pytest.mark.parametrize("split", [12, 30])
def test_statistic_and_p_value_follow_their_formulas(method, split):
    points, rng = shifted(0.3), np.random.default_rng(1)
    domain = graph_domain(*prepare(points, split, method))
    observed = plain_statistic(method, points, np.arange(50), split)
    permuted = [plain_statistic(method, points, rng.permutation(50), split) for _ in range(400)]
    assert domain["statistic"] == pytest.approx(observed, rel=1e-4)
    assert domain["p_value"] == pytest.approx(np.mean(np.array(permuted) >= observed), abs=0.08)


@every_method
@pytest.mark.parametrize(("shift", "verdict"), [(2, "change"), (0, "no-change")])
def test_isometric_bounds_collapse_to_the_p_value(method, shift, verdict):
    domain = graph_domain(*prepare(shifted(shift), 30, method))
    assert domain["lower"] == domain["p_value"] == domain["upper"] == domain["markov"]["upper"]
    assert (domain["lambda"], domain["q"], domain["distances"], domain["verdict"]) == (0, 1, 0, verdict)
    assert domain["level"]["lower"] == domain["level"]["upper"] == pytest.approx(0.05, abs=0.002)


def test_a_users_embedding_that_only_turns_and_scales_is_seen_to_be_isometric():
    domain = graph_domain(*prepare(shifted(0.4), 30, "e-cpm", embedding=lambda graph: coordinates(graph)[::-1] * 7))
    assert domain["lower"] == domain["p_value"] == domain["upper"]
    assert domain["distances"] == 50 * 49 // 2


@every_method
def test_a_change_seen_by_prototypes_is_confirmed_among_the_graphs(method):
    arguments = prepare(delaunay(5), 30, method, nodes="anonymous", views=["prototypes"])
    domain = graph_domain(*arguments)
    assert (domain["verdict"], domain["p_value"], domain["subsampled"]) == ("change", 0.0005, False)
    assert domain["lower"] <= domain["p_value"] <= domain["upper"] < domain["markov"]["upper"]
    assert domain["level"]["lower"] <= 0.05 <= domain["level"]["upper"]
    assert domain == graph_domain(*arguments)


def test_the_energy_statistic_uses_the_graph_distance():
    finding, geometry, _ = prepare(delaunay(9), 30, "e-cpm", views=["structure"])
    distances = pairwise(geometry.graph_view(finding.encoder.schema, 50), finding.graphs, finding.encoder)
    expected = energy(distances, range(30), range(30, 50))
    assert graph_domain(finding, geometry, "e-cpm")["statistic"] == pytest.approx(expected, rel=1e-4)


def test_mu_cpm_measures_between_frechet_means():
    rng = np.random.default_rng(3)
    values = np.array([10.0, 20, 30]) + rng.normal(size=(40, 3)) + np.repeat([0, 1], 20)[:, None]
    graphs = [
        {"nodes": [{"id": at, "x": x} for at, x in enumerate(rng.permutation(row))], "edges": []} for row in values
    ]
    domain = graph_domain(*prepare(graphs, 20, "mu-cpm", nodes="anonymous"))
    assert domain["statistic"] == pytest.approx(plain_statistic("mu-cpm", values, np.arange(40), 20), rel=1e-4)


@every_method
@pytest.mark.parametrize("split", [3, 100, 197])
def test_the_distances_stay_within_the_budget(method, split):
    calls = []

    def distance(one, other):
        calls.append(None)
        return np.linalg.norm(coordinates(one) - coordinates(other))

    arguments = prepare(shifted(0, 100, 100), split, method, distance, coordinates, max_distances=300)
    calls.clear()
    domain = graph_domain(*arguments)
    assert domain["distances"] == len(calls) == 300
    assert (domain["subsampled"], domain["graphs"]) == (True, 25)
    assert domain["verdict"] != "no-change"


def test_frechet_means_stay_within_the_budget():
    domain = graph_domain(*prepare(delaunay(5), 30, "mu-cpm", nodes="anonymous", max_distances=100))
    assert domain["distances"] <= 100
    assert (domain["subsampled"], domain["p_value"]) == (True, 0.0005)


@pytest.mark.parametrize(("nodes", "distances"), [(10, 780), (30, 465), (150, 120)])
def test_large_graphs_get_fewer_alignments(nodes, distances):
    graphs = [nx.gnm_random_graph(nodes, nodes, seed=seed) for seed in range(40)]
    domain = graph_domain(*prepare(graphs, 20, "e-cpm", nodes="anonymous", views=["structure"]))
    assert (domain["distances"], domain["subsampled"]) == (distances, nodes > 10)


def test_a_period_permutes_within_phases():
    rhythm = np.tile(np.repeat([0, 20], [18, 6]), 5)[:, None]
    p_values = []
    for seed in range(40):
        finding, geometry, _ = prepare(shifted(0, 114, 6, seed) + rhythm, 114, "e-cpm", period=24)
        p_values.append(graph_domain(finding, geometry, "e-cpm")["p_value"])
        assert graph_domain(replace(finding, period=None), geometry, "e-cpm")["p_value"] < 0.01
    assert kstest(p_values, "uniform").pvalue > 0.01


@every_method
@pytest.mark.parametrize("nodes", ["identified", "anonymous"])
@pytest.mark.parametrize("split", [1, 6, 11])
@pytest.mark.parametrize(
    "graphs",
    [[nx.Graph()] * 12, [nx.path_graph(3)] * 6 + [nx.Graph()] * 6, [[1e300]] + [[-1e-300]] * 11],
    ids=["empty", "vanishing", "extreme"],
)
def test_degenerate_windows_give_finite_ordered_figures(method, nodes, split, graphs):
    domain = graph_domain(*prepare(graphs, split, method, nodes=nodes, views=["structure"], permutations=19))
    json.dumps(domain, allow_nan=False)
    for bounds in (domain, domain["markov"]):
        assert 0 <= bounds["lower"] <= domain["p_value"] <= bounds["upper"] <= 1


def test_the_bounds_follow_propositions_1_and_2():
    rng = np.random.default_rng(4)
    s_g = np.r_[6.0, rng.chisquare(3, 1999)]
    s_e = matched(5 * (s_g + np.r_[0, rng.normal(0, 0.1, 1999)]) + 2, s_g)
    bounds = lower, upper, gap, share = measured_bounds(s_e, s_g)
    assert np.mean(np.abs(s_e - s_g) <= gap) == share
    assert lower == pytest.approx(np.mean(s_e > s_e[0] + 2 * gap) - (1 - share), abs=1e-3)
    assert upper == pytest.approx(np.mean(s_e > s_e[0] - 2 * gap) + (1 - share), abs=1e-3)
    level = level_bounds(s_e, s_g, bounds)
    assert np.mean(s_g > level["threshold"]) == pytest.approx(0.05, abs=1e-3)
    assert level["lower"] == pytest.approx(np.mean(s_e > level["threshold"] + gap) - (1 - share), abs=1e-3)
    assert level["upper"] == pytest.approx(np.mean(s_e > level["threshold"] - gap) + (1 - share), abs=1e-3)
    markov = markov_bounds(2 * s_g, s_g, 8.0, 3.0)
    assert markov.share == pytest.approx(1 - (8 / 2 + 3) / markov.gap)


@every_method
def test_markov_constants_follow_the_lemmas(method):
    points = shifted(1)
    markov = graph_domain(*prepare(points, 30, method, embedding=coordinates))["markov"]
    radii = np.linalg.norm(points - points.mean(axis=0), axis=1)
    # The two domains are alike once matched, and the paper's statistics lack the factor nm / T or have T for it.
    expected = {
        "mu-cpm": 2 * 50**2 / (30 * 20) * 2 * np.mean(radii**2) * (30 * 20 / 50) / 50,
        "e-cpm": 2 * 2 * radii.mean(),
        "e-divisive": 2 * (49 / 30 + np.log(50)) * 2 * radii.mean() * (30 * 20 / 50),
    }
    assert markov["lambda"] * (1 - markov["q"]) == pytest.approx(expected[method], rel=0.02)


def test_identified_graphs_need_no_new_distance():
    assert graph_domain(*prepare(list(islice(BlockModel(), 40)), 30, "e-cpm"))["distances"] == 0
