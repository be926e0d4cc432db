import threading
import tracemalloc
from base64 import b64decode
from dataclasses import replace
from pathlib import Path

import msgspec
import networkx
import numpy as np
import pytest
from support.findings import finding_of, sides
from support.page import START, Puppet, calls, get, pipeline_of, play

from graphcpm.adapters.page import alerts, live, model
from graphcpm.adapters.page.heat_map import heat_map
from graphcpm.adapters.page.history import RECENT, History, means
from graphcpm.adapters.page.layout import lay_out
from graphcpm.adapters.page.live import LivePage
from graphcpm.adapters.page.neighbourhood import neighbourhood
from graphcpm.adapters.page.pictures import picture_of
from graphcpm.adapters.page.plots import plots_of
from graphcpm.monitor.explain.explain import explain
from graphcpm.monitor.generators.block_model import BlockModel
from graphcpm.monitor.generators.service_calls import ServiceCalls
from graphcpm.monitor.graphs.convert import as_graph

CART_DB = "cart", "db"


@pytest.fixture
def clock(monkeypatch):
    now = [float(START)]
    monkeypatch.setattr(live, "wall_clock", lambda: now[0])
    return now


def states(page):
    return [(line["name"], line["state"]) for line in get(page, "streams")["streams"]]


def test_streams_have_states_and_the_latest_change_comes_first(clock):
    page = LivePage()
    pipeline = pipeline_of(page)
    play(pipeline, "mute", calls(30))
    play(pipeline, "old", calls(140, "surge", until=80))
    clock[0] += 4000
    for stream, graphs in (("old", calls(1)), ("calm", calls(30)), ("new", calls(3))):
        play(pipeline, stream, graphs, START + 10**6)
    play(pipeline, "hit", calls(70, "surge"))
    assert states(page) == [
        ("hit", "changed"),
        ("old", "steady"),
        ("mute", "silent"),
        ("calm", "steady"),
        ("new", "warming up"),
    ]
    pipeline.forget("hit")
    assert states(page)[0][0] == "old"


def test_a_revision_takes_the_place_of_its_change():
    page, graphs = LivePage(), calls(120, "surge")
    pipeline = pipeline_of(page)
    (change,) = play(pipeline, "shop", graphs[:70])
    assert get(page, "alert", name=change["id"])["event"] == change
    assert get(page, "alert", name=change["id"], updates="0") == {"unchanged": True, "open": True}
    (revision,) = play(pipeline, "shop", graphs[70:], START + 70 * 60)
    shown = get(page, "alert", name=change["id"], updates="0")["event"]
    assert (shown["what_changed"], shown["p_value"]) == (revision["what_changed"], change["p_value"])
    stream = get(page, "stream", name="shop")
    assert [alert["id"] for alert in stream["alerts"]] == [change["id"]]
    peak = int(np.argmax(stream["trace"]["value"]))
    assert stream["trace"]["index"][peak] == change["detected"]["index"]
    assert stream["trace"]["value"][peak] == pytest.approx(-np.log10(change["p_value"]), rel=1e-3)


def test_routes():
    page = LivePage()
    assert page.handle("/metrics", {}) is None
    assert [page.handle(path, {"name": "x"}).status for path in ("/", "/page/alert", "/page/stream", "/page/")] == [
        200,
        404,
        404,
        404,
    ]
    policy = page.handle("/", {}).headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy


def test_views_survive_a_restart_and_only_the_latest_are_kept(recorded, monkeypatch):
    monkeypatch.setattr(alerts, "MOST_ALERTS", 5)
    monkeypatch.setattr(alerts, "MOST_VIEWS", 2)
    page, puppet, saved, names = LivePage(), Puppet("shop", recorded.status), {}, []
    for burst in (1, 3, 9, 2):
        names += [recorded.alert(page, puppet) for _ in range(burst)]
        saved = {name: piece for name, piece in (saved | page.changes()).items() if piece}
    assert sorted(saved) == sorted(names[-5:]) and page.changes() == {}
    again = LivePage()
    again.restore(saved)
    again.on_restore(puppet)
    assert again.changes() == {}
    assert [get(again, "alert", name=name) for name in names] == [get(page, "alert", name=name) for name in names]
    assert ["plots" in get(again, "alert", name=name) for name in names[-5:]] == [False] * 3 + [True] * 2
    assert [alert["id"] for alert in get(again, "stream", name="shop")["alerts"]] == names[-5:]


def test_the_second_stored_format_opens_with_its_end():
    page = LivePage()
    page.restore({"shop:60": (Path(__file__).parent / "fixtures" / "alert-2.msgpack").read_bytes()})
    view = get(page, "alert", name="shop:60")
    assert (view["end"]["lasted"]["graphs"], view["neighbourhood"]["label"]) == (20, "db")
    assert view["plots"]["series"][0]["subject"] == "bytes on cart → db"


def test_the_first_stored_format_still_opens_and_damage_is_refused():
    piece = (Path(__file__).parent / "fixtures" / "alert-1.msgpack").read_bytes()
    page = LivePage()
    page.restore({"shop:60": piece})
    view = get(page, "alert", name="shop:60")
    assert "edge payments → bank vanished" in view["event"]["summary"]
    assert {"appeared", "vanished"} <= {edge.get("mark") for edge in view["drawing"]["pictures"][0]["edges"]}
    newer = msgspec.msgpack.encode({"format": 3})
    for damaged, cause in (
        (piece[:-9], "cannot be read"),
        (piece[:-9] + bytes(9), "cannot be read"),
        (newer, "format is 3"),
    ):
        with pytest.raises(ValueError, match=cause):
            LivePage().restore({"shop:60": damaged})


def test_a_trace_keeps_its_spikes_in_bounded_room():
    trace, spikes = History(0), {5: 3.0, 70_001: 7.0, 199_990: 4.0}
    for index in range(200_000):
        trace.add(float(index), spikes.get(index, 0.0))
    points = trace.points()
    assert len(points) < 4 * RECENT and (np.diff(points[:, 0]) > 0).all()
    assert {int(index): value for index, time, value in points if value and time == index} == spikes
    assert (np.diff(points[-RECENT:, 0]) == 1).all()


def test_memory_stops_growing_and_a_change_always_gets_on_the_list(recorded, monkeypatch):
    monkeypatch.setattr(model, "MOST_STREAMS", 50)
    monkeypatch.setattr(alerts, "MOST_ALERTS", 20)
    monkeypatch.setattr(alerts, "MOST_VIEWS", 5)
    page, sizes = LivePage(), []
    tracemalloc.start()
    for turn in range(3):
        for number in range(3000):
            puppet = Puppet(f"s{turn}-{number}", recorded.status._replace(changes=0))
            puppet.step(page)
            if number % 150 == 149:
                recorded.alert(page, puppet)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    listed = get(page, "streams")
    assert listed["overflowed"] and len(listed["streams"]) == 50 and listed["streams"][0]["name"] == "s2-2999"
    assert sizes[2] < sizes[1] + 30_000


def test_requests_in_another_thread_see_whole_states(recorded):
    page, puppet = LivePage(), Puppet("shop", recorded.status)
    puppet.step(page)

    def feed():
        for number in range(60_000):
            puppet.step(page, number % 7)
            if number % 100 == 0:
                Puppet(f"s{number}", recorded.status).step(page)

    feeder = threading.Thread(target=feed)
    feeder.start()
    while feeder.is_alive():
        assert (np.diff(get(page, "stream", name="shop")["trace"]["index"]) > 0).all()
        get(page, "streams")
    assert len(states(page)) == 601


def test_a_large_graph_is_drawn_around_what_changed():
    grid = networkx.grid_2d_graph(40, 40)
    cut = grid.copy()
    cut.remove_edge((20, 20), (20, 21))
    finding = finding_of([grid] * 12, [cut] * 4)
    around = picture_of(explain(finding), finding)["neighbourhood"]
    ranks = {node["label"]: node["rank"] for side in around["sides"] for node in side["nodes"]}
    assert around["label"] == "(20, 21)"
    assert ranks == {"(20, 20)": 1, "(20, 22)": None, "(19, 21)": None, "(21, 21)": None}


def test_a_hub_keeps_the_neighbours_that_moved_and_then_the_busiest():
    edges = [{"source": f"n{size}", "target": "hub", "calls": size} for size in range(1, 31)]
    graph = as_graph({"directed": True, "nodes": [], "edges": [*edges, {"source": "hub", "target": "db", "calls": 1}]})
    sources, targets = neighbourhood([graph], "hub", [{"node": "hub"}, {"source": "n2", "target": "hub"}])["sides"]
    assert [node["label"] for node in sources["nodes"]] == ["n2", *(f"n{size}" for size in range(30, 23, -1))]
    assert (sources["more"], [node["label"] for node in targets["nodes"]]) == (22, ["db"])


def test_a_broad_change_is_a_matrix_that_shows_its_communities():
    finding = finding_of(*sides(BlockModel(1, inside=0.7, across=0.05), 32, 32, inside=0.3, across=0.3))
    matrix = picture_of(explain(finding), finding)["matrix"]
    second = np.array([int(label[1:]) >= 20 for label in matrix["labels"]])
    assert np.count_nonzero(np.diff(second)) == 1
    across = (second[:, None] != second).ravel()
    means = [np.nan_to_num(np.array(side, float))[across].mean() for side in matrix["sides"]]
    assert means == pytest.approx([0.05, 0.3], abs=0.03)


def test_under_a_rhythm_a_broad_change_is_compared_with_the_same_hours_of_an_earlier_day():
    totals = [100] * 24 + [30] * 24 + [5] * 5  # a working day, a Sunday, and the start of a quiet Monday
    times = [3600.0 * hour for hour in range(53)]
    finding = replace(finding_of(*sides(BlockModel(1), 50, 3)), times=times, plots=[{"values": totals}])
    lead = {"kind": "graph", "measure": "amount", "baseline": "expected", "before": 95, "clear": True}
    matrix = picture_of({"view": "local", "what_changed": [lead]}, finding)["matrix"]
    assert (matrix["spans"], matrix["earlier_day"]) == ([[2, 4], [50, 52]], True)


class WeightedPath:
    """Its weights are so skewed that their mean lies far above their typical value."""

    def __init__(self):
        self.factor, self._random = 1, np.random.default_rng(0)

    def __iter__(self):
        while True:
            weights = enumerate((self.factor * self._random.lognormal(3, 1.5, 200)).tolist())
            yield {"nodes": [], "edges": [{"source": f"n{at}", "target": f"n{at + 1}", "w": w} for at, w in weights]}


@pytest.mark.parametrize(
    ("feed", "regime"),
    [
        (BlockModel(1), {"inside": 0.15}),
        (BlockModel(1), {"inside": 0.2, "across": 0.195}),
        (ServiceCalls(1), {"incident": "failover"}),
        (WeightedPath(), {"factor": 3}),
    ],
)
def test_the_plots_of_a_whole_graph_change_agree_with_its_figures(feed, regime):
    finding = finding_of(*sides(feed, 60, 20, **regime))
    event = explain(finding)
    entries = {entry["subject"]: entry for entry in event["what_changed"]}
    plots = plots_of(finding, event)
    assert plots["series"][0]["subject"] == event["what_changed"][0]["subject"]
    for series in plots["series"]:
        entry, values = entries[series["subject"]], np.array(series["values"], float)
        centres = np.nanmean(values[:60]), np.nanmean(values[60:])
        assert centres == pytest.approx((entry["before"], entry["after"]), rel=0.01, abs=0.001)


def test_a_recovery_ends_the_view_of_its_change_and_extends_its_plot(clock):
    page, graphs = LivePage(), calls(110, "surge", until=80)
    pipeline = pipeline_of(page, "detector.hindsight=0")
    (change,) = play(pipeline, "shop", graphs[:80])
    assert states(page) == [("shop", "changed")] and get(page, "alert", name=change["id"])["open"]
    (recovery,) = play(pipeline, "shop", graphs[80:], START + 80 * 60)
    view = get(page, "alert", name=change["id"], updates="0")
    assert (view["event"], view["end"]["lasted"], view["open"]) == (change, recovery["lasted"], False)
    assert get(page, "alert", name=recovery["id"]) == view
    assert states(page) == [("shop", "recovered")] and len(get(page, "stream", name="shop")["alerts"]) == 1
    sent = [edge["bytes"] for one in graphs for edge in one["edges"] if (edge["source"], edge["target"]) == CART_DB]
    assert view["plots"]["index"][-1] == recovery["detected"]["index"]
    assert view["plots"]["series"][0]["values"] == pytest.approx([sent[at] for at in view["plots"]["index"]], rel=1e-4)


def test_a_recovery_of_an_unknown_change_stands_alone(clock):
    page, graphs = LivePage(), calls(110, "surge", until=80)
    pipeline = pipeline_of(page, "detector.hindsight=0")
    play(pipeline, "shop", graphs[:80])
    monitor, successor = pipeline.monitors["shop"], LivePage()
    page.on_finding, page.on_graph = successor.on_finding, successor.on_graph
    successor.on_restore(monitor)
    (recovery,) = play(pipeline, "shop", graphs[80:], START + 80 * 60)
    assert get(successor, "alert", name=recovery["id"])["event"] == recovery
    assert states(successor) == [("shop", "recovered")]


def test_a_lasting_change_ends_as_the_new_normal():
    page = LivePage()
    events = play(pipeline_of(page, "detector.window=64"), "shop", calls(200, "surge"))
    (notice,) = (event for event in events if "ends" in event)
    view = get(page, "alert", name=notice["ends"])
    assert (view["end"]["summary"], view["end"]["recovered"], view["open"]) == (notice["summary"], False, False)


def odd_graph(random, nodes, changed, value):
    pairs = np.argwhere(random.random((nodes, nodes)) < (0.5 if changed else 0.15)).tolist()
    return {
        "directed": nodes % 2 == 0,
        "nodes": [{"id": f"n{node}", "calls": value(random, changed)} for node in range(nodes)],
        "edges": [{"source": f"n{a}", "target": f"n{b}", "calls": value(random, changed)} for a, b in pairs],
    }


@pytest.mark.parametrize("nodes", [3, 26])
@pytest.mark.parametrize(
    "value",
    [
        lambda random, changed: 1e9 * random.random() * (1 if changed else 1e-3),
        lambda random, changed: random.normal(-5 * changed),
        lambda random, changed: None if changed else 1,
        lambda random, changed: [random.random(), 9 * changed] if changed else random.random(),
        lambda random, changed: "late" if changed else random.choice(["ok", "slow"]),
    ],
    ids=["large", "negative", "missing", "vector", "label"],
)
def test_odd_values_can_be_shown(nodes, value):
    random, page = np.random.default_rng(0), LivePage()
    graphs = [odd_graph(random, nodes, 50 <= index < 70, value) for index in range(90)]
    changes = [event for event in play(pipeline_of(page), "odd", graphs) if event["type"] == "change"]
    assert changes and all(get(page, "alert", name=change["id"])["amounts"] for change in changes)
    assert get(page, "stream", name="odd")["graphs"] == 90


def test_the_volume_is_kept_as_exact_means():
    volume, values = History(0, means), np.random.default_rng(0).poisson(50, 100_000).astype(float)
    for index, value in enumerate(values.tolist()):
        volume.add(float(index), value)
    for points in (volume.points(), volume.even_points()):
        starts = points[:, 0].astype(int)
        assert len(points) < 4 * RECENT
        assert points[:, 2] == pytest.approx([part.mean() for part in np.split(values, starts[1:])])


def test_anonymous_graphs_are_drawn_by_their_most_typical():
    paths = [networkx.path_graph(size) for size in (3, 30, 5, 5, 6)]
    pictures = picture_of({}, finding_of(paths, [networkx.empty_graph(1)] * 3, nodes="anonymous"))["drawing"][
        "pictures"
    ]
    lay_out(pictures)
    assert [len(picture["nodes"]) for picture in pictures] in ([5, 1], [6, 1])
    assert pictures[1]["nodes"][0]["at"] == [0.5, 0.5]


def test_a_heat_map_does_not_blur_the_few_graphs_after_a_change():
    values = np.repeat([0.0, 1.0], [3997, 3])
    heat = heat_map(np.abs(values[:, None] - values), 3997, 100)
    cells = np.frombuffer(b64decode(heat["cells"]), np.uint8).reshape(96, 96)
    assert heat["starts"][heat["split"] :] == [4097, 4098, 4099, 4100]
    assert cells[:93, 93:].min() == 255 and cells[:93, :93].max() == cells[93:, 93:].max() == 0
