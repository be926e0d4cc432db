import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from support.core import documents

from graphcpm import Graph, GraphError, as_graph

STORED = Path(__file__).parent / "fixtures" / "graph-1.msgpack"
SHOP = {
    "directed": True,
    "nodes": [{"id": "cart", "pos": [1.0, 2.5], "zone": "eu"}, {"id": "db", "up": "true"}],
    "edges": [
        {"source": "cart", "target": "db", "multiplicity": 2, "bytes": 81234.0},
        {"source": "db", "target": "db"},
    ],
}


@given(documents(), st.randoms())
def test_order_never_matters(document, random):
    edges = [dict(edge) for edge in random.sample(document["edges"], len(document["edges"]))]
    for edge in edges:
        if not document["directed"] and random.random() < 0.5:
            edge["source"], edge["target"] = edge["target"], edge["source"]
    nodes = random.sample(document["nodes"], len(document["nodes"]))
    assert as_graph({"directed": document["directed"], "nodes": nodes, "links": edges}) == as_graph(document)


@given(documents())
def test_every_written_form_builds_the_same_graph(document):
    graph = as_graph(document)
    assert Graph.from_bytes(graph.to_bytes()) == graph
    assert pickle.loads(pickle.dumps(graph)) == graph
    assert as_graph(graph.to_node_link()) == graph
    assert as_graph(graph.to_networkx()) == graph


def test_parallel_edges_add_up_and_self_loops_stay():
    multigraph = nx.MultiGraph()
    multigraph.add_edge("a", "b", bytes=1, kind="put")
    multigraph.add_edge("b", "a", bytes=2, kind="get")
    multigraph.add_edge("a", "a")
    graph = as_graph(multigraph)
    assert graph.edge_count == 3
    assert graph.to_node_link()["edges"] == [
        {"source": "a", "target": "a"},
        {"source": "a", "target": "b", "multiplicity": 2, "bytes": 3, "kind": "get|put"},
    ]


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array, scipy.sparse.coo_matrix])
def test_a_matrix_is_the_graph_that_networkx_makes_of_it(kind, form):
    matrix = np.random.default_rng(0).integers(0, 3, (12, 12)).astype(float)
    matrix = matrix + matrix.T if kind is nx.Graph else matrix
    assert as_graph(form(matrix)) == as_graph(nx.from_numpy_array(matrix, create_using=kind))


@pytest.mark.parametrize(
    "empty", [{"nodes": [], "edges": []}, nx.Graph(), np.zeros((0, 0)), scipy.sparse.csr_array((0, 0))]
)
def test_a_graph_may_be_empty(empty):
    assert (as_graph(empty).node_count, as_graph(empty).edge_count) == (0, 0)


def test_a_graph_cannot_be_changed():
    matrix = np.array([[0, 2.0], [0, 0]])
    graph = as_graph(matrix)
    matrix[0, 1] = 5
    assert graph.edge_attributes["weight"].values() == [2]
    with pytest.raises(AttributeError):
        graph.directed = False
    with pytest.raises(ValueError, match="read-only"):
        graph.edges[0, 0] = 1
    with pytest.raises(TypeError):
        graph.edge_attributes["other"] = None


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.array([[0, np.nan], [1, 0]]), r"entry \(0, 1\).*nan"),
        (np.zeros((2, 3)), "square"),
        ([1.0, np.inf], "finite"),
        ([[1, 2], [3]], "rows of one length"),
        ("a -> b", "from a str"),
        ({"nodes": [{"id": "a", "load": float("nan")}], "edges": []}, "'load' of node 'a' is nan"),
    ],
)
def test_what_is_no_graph_is_refused_with_the_cause(value, message):
    with pytest.raises(GraphError, match=message):
        as_graph(value)


def test_the_first_stored_format_opens():
    assert Graph.from_bytes(STORED.read_bytes()).to_node_link() == SHOP


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: data[:1] + b"\x63" + data[2:], lambda _: b""])
def test_a_damaged_or_newer_stored_graph_is_refused(damage):
    with pytest.raises(GraphError, match="cannot be read"):
        Graph.from_bytes(damage(STORED.read_bytes()))


@pytest.mark.parametrize("edge", [(0, 2, 1), (2, 0, 1), (-1, 0, 1), (0, -1, 1)])
def test_a_stored_edge_must_end_within_its_graph(edge):
    stored = Graph(("a", "b"), np.array([(0, 1, 7), edge], np.int32)).to_bytes()
    with pytest.raises(GraphError, match="ends outside"):
        Graph.from_bytes(stored)


def test_restored_graphs_share_their_ids():
    one, other = (Graph.from_bytes(as_graph({"edges": [ends]}).to_bytes()) for ends in (["a", "b"], ["b", "a"]))
    assert one.ids is other.ids


def test_edge_attributes_named_like_the_ends_are_kept():
    original = nx.DiGraph([("a", "b", {"source": "netflow", "target": 5, "source_": "other"})])
    graph = as_graph(original)
    assert nx.utils.graphs_equal(graph.to_networkx(), original)
    assert graph.to_node_link()["edges"] == [
        {"source": "a", "target": "b", "source__": "netflow", "target_": 5, "source_": "other"}
    ]
