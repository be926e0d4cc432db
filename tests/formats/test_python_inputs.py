"""Graphs, times and tables as Python programs hold them."""

import time
from datetime import UTC, date, datetime, timedelta
from types import SimpleNamespace

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from support.inputs import START, fed

from graphcpm import GraphError, as_graph, read_graphs, replay, scan
from graphcpm.monitor.events import unix_seconds
from graphcpm.monitor.graphs.convert import record_time

WAITS = np.random.default_rng(0).integers(5, 9, 240) * np.repeat([1, 10], [150, 90])
CALLS = pd.DataFrame(
    {
        "time": pd.date_range("2026-03-02", periods=240, freq="20s", tz="UTC"),
        "who": "web",
        "target": "<b>db</b>",
        "wait": pd.to_timedelta(WAITS, "s"),
    }
)
READING = {"snapshot": timedelta(minutes=1), "columns": {"source": "who"}}


def linked(**attributes):
    return nx.DiGraph([("a", "b", attributes)])


@pytest.mark.parametrize(
    "given",
    [
        *(
            "2026-03-02",
            "2026-03-02T01:00+01:00",
            str(START),
            START,
            np.float32(0) + np.float64(START),
            np.array(START),
        ),
        *(date(2026, 3, 2), datetime(2026, 3, 2), datetime(2026, 3, 2, tzinfo=UTC), time.gmtime(START)),
        *(
            np.datetime64("2026-03-02"),
            np.datetime64("2026-03-02", "ns"),
            pd.Timestamp("2026-03-02"),
            pd.Period("2026-03-02"),
        ),
    ],
    ids=repr,
)
def test_any_usual_type_of_time(given):
    assert unix_seconds(given) == START


@pytest.mark.parametrize("given", ["tomorrow", "2026", [1], float("nan")])
def test_a_time_that_cannot_be_read_is_named(given):
    with pytest.raises(ValueError, match="The time "):
        unix_seconds(given)


def test_a_records_own_time():
    timed = [{"time": START * 1000}, {"graph": {"timestamp": "2026-03-02"}}, nx.Graph(time=date(2026, 3, 2))]
    assert list(map(record_time, timed)) == [START] * 3
    assert list(map(record_time, [{}, {"time": "step 3"}, nx.Graph(), (1, 2), 5.0, {"time": pd.NaT}])) == [None] * 6


@pytest.mark.parametrize("wait", [timedelta(seconds=1.5), np.timedelta64(1500, "ms"), pd.Timedelta("1.5s"), "1500ms"])
def test_a_duration_is_a_number(wait):
    assert as_graph(linked(wait=wait)) == as_graph(linked(wait=1.5))


@pytest.mark.parametrize("blank", [np.nan, np.float32("nan"), pd.NA, pd.NaT, np.timedelta64("NaT")])
def test_a_blank_is_missing(blank):
    assert as_graph(linked(zone=blank)) == as_graph(linked())


def test_a_node_attribute_may_be_named_id():
    graph = linked()
    graph.add_nodes_from([("a", {"id": "first"}), ("b", {"id": "b"})])
    assert (as_graph(graph).ids, as_graph(graph).node_attributes["id"].values()) == (("a", "b"), ["first", None])
    assert as_graph(as_graph(graph).to_networkx()) == as_graph(graph)


def test_an_edge_attribute_may_be_named_source_or_target():
    graph = as_graph(linked(source="sensor", target=3))
    values = {name: column.values() for name, column in graph.edge_attributes.items()}
    assert (graph.ids, values) == (("a", "b"), {"source": ["sensor"], "target": [3]})
    assert as_graph(linked(source="a", target="b")) == as_graph(linked())


@pytest.mark.parametrize(
    "given",
    [
        igraph.Graph([(1, 0)], True, vertex_attrs={"name": ["b", "a"]}, edge_attrs={"weight": [2]}),
        pd.DataFrame({"Source": ["a"], "Target": ["b"], "weight": [2], "zone": [None]}),
        pl.DataFrame({"src": ["a"], "dst": ["b"], "weight": [2]}),
        pd.DataFrame([[2, 0], [0, 0]], ["a", "b"], ["b", "a"]),
    ],
    ids=["igraph", "pandas edges", "polars edges", "pandas matrix"],
)
def test_graphs_of_other_libraries(given):
    assert as_graph(given) == as_graph(linked(weight=2))


def test_a_graph_shaped_as_in_pytorch_geometric():
    data = SimpleNamespace(edge_index=np.array([[0, 1], [1, 0]]), edge_weight=np.array([2.0, 2.0]), x=np.eye(3))
    expected = nx.Graph([(0, 1, {"weight": 2})])
    expected.add_nodes_from((node, {"x": row}) for node, row in enumerate(np.eye(3)))
    assert as_graph(data) == as_graph(expected)
    data.edge_weight[0] = 5
    assert as_graph(data).directed


def test_a_series_is_one_node_with_features():
    assert list(as_graph(pd.Series({"load": 1.0, "zone": "eu", "gap": np.nan})).node_attributes) == ["load", "zone"]


@pytest.mark.parametrize(
    ("given", "hint"),
    [({1: linked()}, "values"), (linked(), "single graph"), ({"edges": []}, "single graph"), (CALLS, "read_graphs")],
)
def test_scan_refuses_what_is_no_sequence_of_graphs(given, hint):
    with pytest.raises(GraphError, match=hint):
        scan(given)


@pytest.mark.parametrize("convert", [lambda frame: frame.set_index("time").rename_axis(None), pl.from_pandas])
def test_a_frame_is_read_as_its_file_is(convert, capsys):
    text = CALLS.assign(wait=WAITS).to_csv(index=False)
    assert read_graphs(convert(CALLS), **READING) == fed(text, snapshot="1m", columns="source=who")
    assert "the data frame: 240 rows; time, source = who" in capsys.readouterr().err


def test_errors_speak_of_arguments():
    with pytest.raises(GraphError, match=r'the data frame: .*try snapshot="\w+" columns="time=time,source=who'):
        read_graphs(CALLS)
    with pytest.raises(GraphError, match="a test needs 16 graphs"):
        replay(CALLS[:9], **READING)
    with pytest.raises(ValueError, match="did you mean 'window'"):
        replay([linked()], windw=50)


def test_a_path_a_frame_and_their_graphs_replay_alike(tmp_path):
    CALLS.to_csv(tmp_path / "calls.csv")
    result, graphs = replay(tmp_path / "calls.csv", **READING), read_graphs(CALLS, **READING)
    assert result.changes == [50] and result.events == replay(graphs).events
    assert scan(graphs).events[0]["change"]["time"] == "2026-03-02T00:50:00Z"
    result.save(tmp_path / "report.html")
    assert "default:50" in (tmp_path / "report.html").read_text()
    assert result._repr_html_().count("<") == 2  # the frame's own tags
