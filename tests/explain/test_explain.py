import json
from itertools import cycle

import networkx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.findings import finding_of, sides, take

from graphcpm.monitor.explain import elements, selection
from graphcpm.monitor.explain.explain import explain
from graphcpm.monitor.explain.stack import Stack
from graphcpm.monitor.explain.totals import count_triangles
from graphcpm.monitor.generators.block_model import BlockModel
from graphcpm.monitor.generators.service_calls import ServiceCalls
from graphcpm.monitor.graphs.convert import as_graph

SEEDS = range(10)


def explained(before, after, **settings):
    return explain(finding_of(before, after, **settings))


def clear_subjects(result):
    return [entry["subject"] for entry in result["what_changed"] if entry["clear"]]


def without_nodes(graph, *names):
    return {**graph, "edges": [edge for edge in graph["edges"] if not {edge["source"], edge["target"]} & set(names)]}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_small_edge_that_grew_outranks_the_noise_of_large_ones(seed):
    result = explained(*sides(ServiceCalls(seed), 100, 3, incident="surge"))
    top = result["what_changed"][0]
    assert (top["kind"], top["source"], top["target"], top["attribute"]) == ("edge", "cart", "db", "bytes")
    assert top["before"] == pytest.approx(81_000, rel=0.15)
    assert top["after"] == pytest.approx(324_000, rel=0.5)
    assert result["summary"].startswith("bytes on cart → db rose from ")


def test_a_change_dated_one_graph_early_is_still_explained():
    before, after = sides(ServiceCalls(1), 100, 4, incident="surge")
    assert clear_subjects(explained(before[:-1], before[-1:] + after)) == ["bytes on cart → db"]


def test_what_appeared_and_vanished():
    result = explained(*sides(ServiceCalls(1), 100, 4, incident="failover"))
    assert {entry["subject"]: entry["movement"] for entry in result["what_changed"]} == {
        "edge payments → bank": "vanished",
        "node bank": "vanished",
        "edge payments → backup-bank": "appeared",
        "node backup-bank": "appeared",
        "latency_ms on checkout → payments": "rose",
    }
    assert "edge payments → bank vanished" in result["summary"]


def test_ignored_attributes_are_never_named_and_weights_reorder():
    graphs = sides(ServiceCalls(1), 100, 6, incident="cache-outage")
    assert "latency_ms" not in json.dumps(explained(*graphs, ignore=("latency_ms",)))
    for name in ("bytes", "latency_ms"):
        assert explained(*graphs, weights={name: 3})["what_changed"][0]["attribute"] == name


@pytest.mark.parametrize(
    ("feed", "regime", "count", "words"),
    [
        (
            BlockModel,
            {"inside": 0.26, "across": 0.138},
            20,
            "The share of edges between often-linked nodes fell from 7",
        ),
        (BlockModel, {"inside": 0.05, "across": 0.02}, 3, "The number of edges fell from 15"),
        (BlockModel, {"inside": 0, "across": 0}, 3, "The feed went silent"),
        (BlockModel, {"persistence": 1}, 5, "The feed froze"),
        (
            ServiceCalls,
            {"noise": 0.8},
            6,
            (
                "bytes on edges became more erratic",
                "latency_ms on edges became more erratic",
                "The graphs became more erratic",
            ),
        ),
    ],
)
def test_a_diffuse_change_blames_no_single_edge(feed, regime, count, words):
    for seed in range(5):
        result = explained(*sides(feed(seed), 150, count, **regime))
        assert result["summary"].startswith(words)
        assert result["what_changed"][0]["kind"] == "graph"


@pytest.mark.parametrize(
    "feed", [ServiceCalls, BlockModel, lambda seed: BlockModel(seed, persistence=0.9)], ids=["calls", "blocks", "slow"]
)
def test_noise_is_seldom_called_clear(feed):
    assert sum(bool(clear_subjects(explained(*sides(feed(seed), 100, 8)))) for seed in range(30)) <= 2


def test_many_attributes_do_not_make_noise_stand_out():
    values = np.random.default_rng(0).normal(size=(46, 300))
    values[40:, 7] += 5
    graphs = [{"nodes": [{"id": "a"} | {f"x{n}": x for n, x in enumerate(row)}], "edges": []} for row in values]
    assert clear_subjects(explained(graphs[:40], graphs[40:])) == ["x7 on a"]


def test_a_node_that_lost_its_edges_is_named():
    before, after = sides(BlockModel(1), 100, 8)
    result = explained(before, [without_nodes(graph, "n7") for graph in after])
    assert result["summary"].startswith("The number of edges at n7 fell from 7")


def test_no_node_is_blamed_when_many_come_back_at_once():
    before, after = sides(BlockModel(1), 30, 8)
    result = explained([without_nodes(graph, *(f"n{n}" for n in range(25))) for graph in before], after)
    assert result["summary"].startswith("The number of edges rose")


@pytest.mark.parametrize(
    ("old", "new", "settings", "summary"),
    [
        ({"zone": "eu"}, {"zone": "us"}, {}, "zone on a changed from eu to us."),
        ({"status": 200}, {"status": 503}, {"categorical": ("status",)}, "status on a changed from 200 to 503."),
        ({"load": 1}, {}, {}, "load on a changed from a number to none."),
        ({"load": 1_000_000.25}, {"load": 1_000_000.5}, {}, "load on a rose from 1,000,000.2 to 1,000,000.5."),
        ({"at": [1, 2]}, {"at": [1, -3]}, {}, "at[1] on a fell from 2 to -3."),
    ],
)
def test_node_attributes(old, new, settings, summary):
    before, after = ({"nodes": [{"id": "a", **own}, {"id": "b", **old}], "edges": []} for own in (old, new))
    assert explained([before] * 30, [after] * 4, **settings)["summary"] == summary


def test_repeated_edges_count():
    before, after = ({"edges": [["a", "b"]] * repeats + [["b", "c"]]} for repeats in (2, 9))
    assert explained([before] * 30, [after] * 4)["summary"] == "Rows on a – b rose from 2 to 9 per graph."


def test_with_a_period_like_phases_are_compared():
    feed = ServiceCalls(1)

    def at_hours(hours):
        graphs = take(feed, len(hours))
        for graph, hour in zip(graphs, hours, strict=True):
            for edge in graph["edges"]:
                edge["bytes"] *= 1 if hour % 24 < 16 else 0.02
        return graphs

    before = at_hours(range(185))
    feed.incident = "surge"
    result = explained(before, at_hours(range(185, 190)), period=24)
    assert clear_subjects(result) == ["bytes on cart → db"]
    assert result["what_changed"][0]["before"] == pytest.approx(81_000 * 0.02, rel=0.2)


@pytest.mark.parametrize(("split", "after", "period"), [(100, 5, 24), (200, 60, 24), (700, 90, 168), (30, 30, 7)])
def test_selection_balances_the_phases(split, after, period):
    chosen = selection.select(finding_of([0.0] * split, [1.0] * after, period=period))
    old, new = (np.bincount(rows % period, minlength=period) for rows in np.split(chosen.rows, [chosen.split]))
    assert old / old.sum() == pytest.approx(new / new.sum())
    assert chosen.rows[0] >= 0 and chosen.rows[chosen.split - 1] < split == chosen.rows[chosen.split]


def test_vectors_name_their_component():
    points = np.random.default_rng(0).normal(size=(112, 6))
    moved = explained(points[:100], points[100:] + np.array([0, 0, 3, 0, 0, 0]))
    assert moved["summary"].startswith("Component 2 rose from ")
    assert moved["what_changed"][0].items() >= {"kind": "component", "component": 2}.items()
    wider = explained(points[:100], points[100:] * np.array([1, 1, 1, 9, 1, 1]))
    assert wider["summary"].startswith("Component 3 became more erratic")
    assert explained(points[:100, 0], points[100:, 0] - 5)["summary"].startswith("The value fell from ")


def chains(letters, count):
    return [
        {
            "nodes": [{"id": at, "atom": atom} for at, atom in enumerate(word)],
            "edges": [[n, n + 1] for n in range(len(word) - 1)],
        }
        for word in take(cycle(letters), count)
    ]


@pytest.mark.parametrize(
    ("after", "subject"),
    [
        (["CCOO", "CCOOC"], "the number of nodes with atom = O"),
        (["CNCN", "CNCNC"], "the number of C – N edges"),
        (["CCNNCCCC", "CCNNCCCCC"], "the number of nodes"),
    ],
)
def test_anonymous_graphs_name_labels_substructures_and_size(after, subject):
    result = explained(chains(["CCNN", "CCCNN"], 60), chains(after, 8), nodes="anonymous")
    assert subject in clear_subjects(result)
    assert not {"node", "edge"} & {entry["kind"] for entry in result["what_changed"]}


def test_triangles_tell_apart_graphs_of_equal_degrees():
    ring, triangles = networkx.cycle_graph(6), networkx.disjoint_union(*[networkx.cycle_graph(3)] * 2)
    result = explained([ring] * 30, [triangles] * 5, nodes="anonymous")
    assert result["summary"] == "The number of triangles rose from 0 to 2."


@given(st.lists(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), max_size=30), min_size=1, max_size=4))
def test_triangles_are_counted_as_networkx_counts_them(edge_lists):
    graphs = [networkx.MultiDiGraph(edges) for edges in edge_lists]
    stack = Stack([as_graph(graph) for graph in graphs])
    expected = [sum(networkx.triangles(networkx.Graph(graph)).values()) / 3 for graph in graphs]
    assert count_triangles(stack.ends, stack.nodes.sizes, stack.edges.sizes).tolist() == expected


def test_graphs_too_large_to_read_in_full_still_give_up_their_edge(monkeypatch):
    monkeypatch.setattr(selection, "_MOST_ELEMENTS", 100)
    monkeypatch.setattr(elements, "_MOST_CELLS", 100)
    finding = finding_of(*sides(ServiceCalls(1), 200, 50, incident="surge"))
    assert len(selection.select(finding).rows) == 12
    assert explain(finding)["what_changed"][0]["subject"] == "bytes on cart → db"


numbers = st.floats(-1e307, 1e307) | st.sampled_from([0, 1, 5e-324])
values = st.none() | numbers | st.sampled_from(["x", "y\n", True]) | st.lists(numbers, min_size=1, max_size=3)
names = st.sampled_from(["a", "b", "point", "c\x1b" * 200])
graphs = st.fixed_dictionaries(
    {
        "directed": st.booleans(),
        "nodes": st.lists(st.fixed_dictionaries({"id": names, "value": values}), unique_by=lambda node: node["id"]),
        "edges": st.lists(st.fixed_dictionaries({"source": names, "target": names, "w": values}), max_size=4),
    }
)
runs = st.builds(
    lambda some, repeats: some * repeats, st.lists(graphs, min_size=1, max_size=3), st.sampled_from([1, 9])
)


@given(runs, runs, st.sampled_from(["identified", "anonymous"]), st.sampled_from([None, 2, 5]))
@pytest.mark.filterwarnings("error::RuntimeWarning:graphcpm.monitor.explain")
def test_any_graphs_give_finite_json_and_one_line(before, after, nodes, period):
    finding = finding_of(before, after, period, nodes=nodes)
    result = explain(finding)
    assert json.loads(json.dumps(result, allow_nan=False)) == result == explain(finding)
    assert result["summary"].isprintable() and result["summary"].endswith(".") and len(result["summary"]) < 800
    shares = [entry["share"] for entry in result["what_changed"]]
    assert len(shares) <= 10 and min(shares, default=0) >= 0 and sum(shares) <= 1.0001
