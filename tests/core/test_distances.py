import tracemalloc
from collections import Counter
from itertools import islice

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from support.core import distances_in, documents

from graphcpm import as_graph
from graphcpm.monitor.distances.geometry import Geometry
from graphcpm.monitor.distances.identified import IdentifiedView
from graphcpm.monitor.distances.prototypes import d_centres
from graphcpm.monitor.distances.sparse import SparseVectors
from graphcpm.monitor.distances.structure import StructureView
from graphcpm.monitor.distances.view import pairwise
from graphcpm.monitor.generators.block_model import BlockModel
from graphcpm.monitor.generators.delaunay import DelaunayGraphs
from graphcpm.monitor.graphs.features import Encoder
from graphcpm.monitor.settings import DetectorSettings, GraphSettings

DEFAULTS = Geometry(DetectorSettings(), GraphSettings())


def between(one, other):
    return np.sqrt(sum((one.get(key, 0) - other.get(key, 0)) ** 2 for key in one.keys() | other.keys()))


@given(
    st.lists(st.tuples(st.integers(0, 3), st.lists(st.tuples(st.integers(0, 30), st.integers(1, 9)))), max_size=40),
    st.booleans(),
)
def test_sparse_vectors_match_dictionaries(pushes, roots):
    vectors, plain = SparseVectors(4, roots), {}
    for slot, entries in pushes:
        sums = Counter()
        for key, amount in entries:
            sums[key] += amount
        plain[slot] = {key: total**0.5 if roots else total for key, total in sums.items()}
        keys, amounts = np.array(entries, int).reshape(-1, 2).T
        row = vectors.push(slot, keys.astype(np.uint64), amounts.astype(float))
        for other, vector in plain.items():
            assert row[other] == pytest.approx(between(plain[slot], vector), rel=1e-5)


@pytest.mark.parametrize("roots", [False, True])
def test_common_keys_give_the_same_bits_whatever_came_before(roots):
    """Keys grow common, rare and common again, so dense rows are made and freed. Sizes differ a millionfold."""
    random, capacity = np.random.default_rng(0), 24
    chances = np.repeat(random.choice([0, 0.05, 0.5, 1], (6, 90), p=[0.55, 0.15, 0.15, 0.15]), 40, axis=0)
    amounts = (random.random(chances.shape) < chances) * random.random(chances.shape)
    amounts *= random.choice([1, 1e6], (len(amounts), 1))
    points = np.sqrt(amounts) if roots else amounts

    def rows(first, stop):
        vectors = SparseVectors(capacity, roots)
        for step in range(first, stop):
            keys = np.flatnonzero(amounts[step])
            yield vectors.push(step % capacity, keys.astype(np.uint64), amounts[step, keys]).copy()

    for step, row in enumerate(rows(0, len(amounts))):
        held = np.arange(max(step + 1 - capacity, 0), step + 1)
        assert row[held % capacity] == pytest.approx(cdist(points[[step]], points[held])[0], rel=1e-5)
        if step >= capacity:
            assert np.array_equal(row, [*rows(held[0], step + 1)][-1])


def test_a_vector_that_resembles_the_last_one_gives_the_same_bits():
    """Few values change at each step. One of them is most of the norm, so a new sign is the largest step there is."""
    random, capacity, keys = np.random.default_rng(0), 16, np.arange(30, dtype=np.uint64)
    points = np.where(random.random((200, 30)) < 0.1, random.normal(size=(200, 30)), 1.0)
    points[:, 0] = random.choice([-60, 60], 200)
    vectors = SparseVectors(capacity)
    for step, point in enumerate(points):
        row = vectors.push((step + 5) % capacity, keys, point)
        for earlier in range(max(step + 1 - capacity, 0), step):
            pair = SparseVectors(2)
            pair.push(0, keys, points[earlier])
            assert row[(earlier + 5) % capacity] == pair.push(1, keys, point)[0]


@pytest.mark.parametrize("lifetime", [1, 20])
def test_memory_stays_level_while_ids_churn(lifetime):
    vectors, random = SparseVectors(32), np.random.default_rng(0)

    def churn(steps):
        for step in range(steps):
            if step % lifetime == 0:
                keys = random.integers(0, 2**63, 50, np.uint64)
            vectors.push(step % 32, keys, np.ones(50))
        return tracemalloc.get_traced_memory()[0]

    churn(100)
    tracemalloc.start()
    try:
        early, late = churn(500), churn(10_000)
    finally:
        tracemalloc.stop()
    assert late < 1.2 * early


def plain_coordinates(document, numbers):
    graph = as_graph(document).to_node_link()
    coordinates = {}
    for element in graph["nodes"] + graph["edges"]:
        name = (element.pop("id"),) if "id" in element else (element.pop("source"), element.pop("target"))
        coordinates[name] = 1 + np.log(element.pop("multiplicity", 1))
        for attribute in numbers[len(name)] - element.keys():
            coordinates[name, attribute, "missing"] = 1
        for attribute, value in element.items():
            if isinstance(value, str):
                coordinates[name, attribute, value] = 1
            else:
                coordinates.update({(name, attribute, part): x for part, x in enumerate(np.ravel(value))})
    return coordinates


@given(st.lists(documents(directed=True), min_size=2, max_size=4))
def test_the_identified_distance_is_euclidean_by_id(given_documents):
    numbers = {
        ends: {"size", "pos"} & {key for document in given_documents for element in document[part] for key in element}
        for ends, part in ((1, "nodes"), (2, "edges"))
    }
    plain = [plain_coordinates(document, numbers) for document in given_documents]
    expected = [[between(one, other) for other in plain] for one in plain]
    assert distances_in(IdentifiedView, given_documents, scale="none") == pytest.approx(np.array(expected), abs=1e-5)


def plain_structure(graph):
    counts, label = Counter(), nx.get_node_attributes(graph, "atom")
    for node, degree in graph.degree:
        counts["label", label[node]] += 1
        counts["degree", label[node], degree] += 1
        around = sorted((graph.edges[node, other]["bond"], label[other]) for other in graph[node])
        counts["around", label[node], *around] += 1
    for one, other, bond in graph.edges(data="bond"):
        counts["link", bond, *sorted([label[one], label[other]])] += 1
    return {key: count**0.5 for key, count in counts.items()}


def molecule(seed):
    random, graph = np.random.default_rng(seed), nx.gnp_random_graph(3 + seed % 5, 0.5, seed=seed)
    nx.set_node_attributes(graph, {node: "CNO"[random.integers(3)] for node in graph}, "atom")
    nx.set_edge_attributes(graph, {edge: "-="[random.integers(2)] for edge in graph.edges}, "bond")
    return graph


def test_the_structure_distance_compares_roots_of_counts():
    graphs = [molecule(seed) for seed in range(20)]
    plain = [plain_structure(graph) for graph in graphs]
    expected = [[between(one, other) for other in plain] for one in plain]
    assert distances_in(StructureView, graphs) == pytest.approx(np.array(expected), abs=1e-5)


def test_the_structure_distance_shares_each_number_between_two_bins():
    samples = np.random.default_rng(0).uniform(-70, 70, (6, 40))
    graphs = [{"nodes": [{"id": node, "x": x} for node, x in enumerate(sample.tolist())]} for sample in samples]
    counts = np.maximum(1 - np.abs(samples[:, :, None] / 3 - np.arange(-25, 26)), 0).sum(axis=1)
    expected = cdist(np.sqrt(counts), np.sqrt(counts))
    assert distances_in(StructureView, graphs, scale="none") == pytest.approx(expected, abs=1e-4)


@given(documents(directed=True))
def test_the_structure_distance_ignores_ids(document):
    graph = as_graph(document).to_networkx()
    renamed = nx.relabel_nodes(graph, {node: f"{200 - ord(node)}" for node in graph})
    assert distances_in(StructureView, [graph, renamed])[0, 1] == pytest.approx(0, abs=1e-3)


def call(**attributes):
    return {"edges": [{"source": "a", "target": "b", **attributes}]}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, 5),
        ({"ignore": ["x"]}, 4),
        ({"attributes": ["x"]}, 3),
        ({"weights": {"x": 0, "y": 2}}, 8),
        ({"categorical": ["x"]}, 18**0.5),
    ],
)
def test_settings_choose_and_weight_attributes(settings, expected):
    distances = distances_in(IdentifiedView, [call(x=0, y=0), call(x=3, y=4)], scale="none", **settings)
    assert distances[0, 1] == pytest.approx(expected)


def test_an_attribute_that_was_never_met_counts_by_its_presence():
    encode = Encoder(DEFAULTS.fit({0: as_graph(call())}).schema, GraphSettings(ignore=("noise",)))
    graphs = [as_graph(document) for document in (call(), call(noise=1), call(error=500))]
    assert pairwise(IdentifiedView(3), graphs, encode)[0].tolist() == [0, 0, 1]


def test_d_centres_puts_a_centre_in_the_middle_of_each_cluster():
    points = np.array([[0], [1], [2], [50], [51], [52], [90], [91], [92]])
    assert sorted(d_centres(cdist(points, points), 3)) == [1, 4, 7]
    assert d_centres(np.zeros((5, 5)), 3) == [0]


def test_the_embedding_is_the_distance_to_each_prototype():
    geometry = Geometry(DetectorSettings(views=("prototypes",), prototypes=3), GraphSettings())
    graphs = [as_graph(document) for document in islice(DelaunayGraphs(), 12)]
    plan = geometry.fit(dict(enumerate(graphs)))
    encode = Encoder(plan.schema, geometry.graphs)
    points = pairwise(geometry.graph_view(plan.schema, 12), graphs, encode)[:, plan.prototypes]
    view = geometry.view("prototypes", 12, encode, [graphs[index] for index in plan.prototypes])
    assert pairwise(view, graphs, encode) == pytest.approx(cdist(points, points), abs=1e-4)
    assert pytest.approx(points) == view.points.T


def fresh_ids(seed):
    return nx.relabel_nodes(nx.path_graph(12 + seed % 3), lambda node: f"{seed}-{node * 7}")


def scattered(seed):
    return nx.random_geometric_graph(10 + seed % 9, 0.4, seed=seed)


@pytest.mark.parametrize(
    ("feed", "views"),
    [
        (BlockModel(), ("identified", "structure")),
        (
            (np.corrcoef(np.random.default_rng(seed).normal(size=(8, 50))) for seed in range(99)),
            ("identified", "structure"),
        ),
        (DelaunayGraphs(), ("aligned", "structure")),
        (map(molecule, range(99)), ("aligned", "structure")),
        (map(fresh_ids, range(99)), ("structure",)),
        (map(scattered, range(99)), ("structure", "prototypes")),
        (np.eye(40), ("vector",)),
    ],
)
def test_the_plan_suits_the_graphs_and_ignores_their_order(feed, views):
    graphs = [as_graph(graph) for graph in islice(feed, 40)]
    forwards, backwards = DEFAULTS.fit(dict(enumerate(graphs))), DEFAULTS.fit(dict(enumerate(graphs[::-1])))
    assert forwards.views == backwards.views == views
    assert forwards.schema == backwards.schema
    assert [graphs[index] for index in forwards.prototypes] == [graphs[-1 - index] for index in backwards.prototypes]


@pytest.mark.parametrize("seed", range(8))
def test_shuffled_nodes_are_anonymous_even_across_a_change(seed):
    graphs = [*islice(DelaunayGraphs(seed), 30), *islice(DelaunayGraphs(seed, graph_class=5), 30)]
    assert not DEFAULTS.fit(dict(enumerate(map(as_graph, graphs)))).schema.identified
