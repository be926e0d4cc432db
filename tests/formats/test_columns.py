"""Which column is which, and columns that are no measurements."""

import random
import re

import pytest
from support.inputs import (
    START,
    command,
    configured,
    edges,
    fed,
    fed_in_pieces,
    log_lines,
    rejections,
    replayed,
    steady,
)

from graphcpm.adapters.common.records import Origin
from graphcpm.adapters.formats.intake import Intake
from graphcpm.adapters.formats.values.column_kinds import ColumnKinds
from graphcpm.adapters.settings.roles import roles_of


def one_edge(header, *rows, assignments=(), **settings):
    lines = log_lines([(n, "a", "b", row) for n, row in enumerate(rows)], f"time,source,target,{header}")
    (record,) = fed("".join(lines), configured(*assignments, snapshot="1m", **settings))
    return edges(record)["a", "b"]


@pytest.mark.parametrize(
    "name",
    [
        "No.",
        "seq",
        "frame.number",
        "Id",
        "uid",
        "trip_id",
        "bikeid",
        "TraceID",
        "Bike #",
        "year",
        "hour",
        "day_of_week",
        "stoptime",
        "ended_at",
        "EndTimeUnixNano",
        "sched_dep_time",
        "end",
        "srcport",
        "id.orig_p",
        "client_port",
        "start_lat",
        "longitude",
    ],
)
def test_a_column_that_is_no_measurement_is_left_out(name):
    assert one_edge(f"{name},bytes", "7,1", "8,2") == {"bytes": 3, "multiplicity": 2}


def test_measurements_are_never_taken_for_anything_else():
    names = (
        "calls errors latency_ms p50_ms bytes connections volume multiplicity count n weight duration response_time "
        "air_time cold_start_time time_taken dep_delay requests_per_second calls_per_day seconds_waited paid valid "
        "grid bid lat offset status_5xx lines_of_code num_ports export distinct_user_id value amount size length "
        "topics messages_per_topic class_size state_bytes"
    )
    kinds = ColumnKinds(configured(snapshot="1m"))
    assert [name for name in names.split() if kinds.kind(name)] == []


@pytest.mark.parametrize(
    "name",
    ["status", "response_code", "http.status_code", "dstport", "id.resp_p", "protocol", "topic", "Category", "msgtype"],
)
def test_codes_are_categories(name):
    assert one_edge(name, 200, 200, 503)[name] == "200|503"


def test_settings_overrule_a_name():
    kept = one_edge("status,seq", "1,1", "2,2", assignments=["graphs.weights.status=1", "graphs.categorical=seq"])
    assert kept == {"status": 3, "seq": "1|2", "multiplicity": 2}


@pytest.mark.parametrize("setting", ["amounts", "levels", "attributes"])
def test_a_code_that_a_setting_names_stays_a_number(setting):
    assert one_edge("topic", 1, 2, assignments=[f"graphs.{setting}=topic"])["topic"] == 3


def test_a_timestamp_under_any_name_is_no_category(tmp_path):
    assert one_edge("done", "2026-03-02 00:00:09") == {}
    log = "".join(log_lines(steady(range(2), "2026-03-02T00:00:09Z"), "time,source,target,done"))
    assert "done (left out: second time)" in command(tmp_path, log, "inspect", "--snapshot", "1m").stdout


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        *[("7.1ms", 0.0071), ("250 µs", 0.00025), ("2m30s", 150), ("PT1.5S", 1.5), ("00:01:05", 65), ("12%", 12)],
        *[("1 days 00:00:01", 86_401), ("3 KiB", 3072), ("1.5MB", 1.5e6), ('"2,5 s"', 2.5), ('"$1,200.50"', 1200.5)],
    ],
)
def test_numbers_with_units_are_numbers(cell, number):
    assert one_edge("cost", cell) == {"cost": pytest.approx(number)}
    assert one_edge("cost", *[cell] * 59)["cost"] == pytest.approx(59 * number)


@pytest.mark.parametrize("cell", ["2xx", "5G", "3d", "1st", "P1", "10.0.0.1"])
def test_names_with_digits_stay_names(cell):
    assert one_edge("label", cell) == {"label": cell}


@pytest.mark.parametrize(
    ("cell", "warning"),
    [
        (lambda n, _: 1000 + 3 * n, "running number.*graphs.ignore=x"),
        (lambda n, draw: (START + n) * 1000 + draw.randrange(9000), "second time.*graphs.ignore=x"),
        (lambda _, draw: draw.randrange(32_768, 61_000), "port.*graphs.ignore=x"),
        (lambda _, draw: f"r{draw.getrandbits(48):x}", "an id.*graphs.ignore=x"),
        (lambda _, draw: draw.choice([200, 200, 404]), "graphs.categorical=x"),
        (lambda _, draw: f"{draw.randrange(99)} knots", "'knots' is not a known unit"),
        (lambda _, draw: draw.randrange(600), None),
        (lambda _, draw: draw.choice("uvw"), None),
    ],
)
def test_a_column_that_behaves_like_no_measurement_gets_a_warning(tmp_path, cell, warning):
    draw = random.Random(0)
    log = "".join(log_lines([(n, "a", "b", cell(n, draw)) for n in range(100)], "time,source,target,x"))
    shown = command(tmp_path, log, "inspect", "--snapshot", "5s").stdout
    assert re.search(f"Warning .*{warning}", shown) if warning else "Warning" not in shown


@pytest.mark.parametrize(
    ("ports", "nodes"),
    [
        ("auto", ("10.0.0.1", "10.0.0.2:2000", "[::1]", "db.internal:5432", "user:40000")),
        ("drop", ("10.0.0.1", "10.0.0.2", "[::1]", "db.internal", "user:40000")),
        (
            "keep",
            ("10.0.0.1:40001", "10.0.0.1:50002", "10.0.0.2:2000", "[::1]:60000", "db.internal:5432", "user:40000"),
        ),
    ],
)
def test_a_connection_is_no_node(ports, nodes):
    sources = ["10.0.0.1:40001", "10.0.0.1:50002", "10.0.0.2:2000", "[::1]:60000", "user:40000"] * 40
    log = "".join(log_lines([(0, source, "db.internal:5432") for source in sources]))
    assert fed(log, snapshot="1m", ports=ports)[0].graph.ids == nodes


def test_low_client_ports_get_a_warning(tmp_path):
    log = "".join(log_lines([(n, f"10.0.0.1:{2000 + n}", "db") for n in range(30)]))
    assert "--ports drop" in command(tmp_path, log, "inspect", "--snapshot", "1s").stdout


def test_a_dash_is_no_node():
    rejection, record = fed("".join(log_lines([(0, "NA", "EU"), (1, "-", "-")])), snapshot="1m")
    assert (rejection.reason, record.graph.ids) == ("invalid", ("EU", "NA"))


@pytest.mark.parametrize(
    ("header", "time", "source", "target"),
    [
        ("started_at,ended_at,start_station_id,start_station_name,end_station_id,end_station_name", 0, 3, 5),
        ("tripduration,starttime,stoptime,start station name,end station name", 1, 3, 4),
        ("year,month,day,origin,dest,time_hour", 5, 3, 4),
        ("FL_DATE,ORIGIN,DEST,DEP_TIME", 0, 1, 2),
        ("tpep_pickup_datetime,tpep_dropoff_datetime,PULocationID,DOLocationID", 0, 2, 3),
        ("ts,id.orig_h,id.orig_p,id.resp_h,id.resp_p", 0, 1, 3),
        ("srcaddr,dstaddr,srcport,dstport,start,end", 4, 0, 1),
        ("start,end,date", 2, 0, 1),
        ("frame.time_epoch,ip.src,ip.dst", 0, 1, 2),
        ("time,client,server,source,target,start_time", 0, 3, 4),
    ],
)
def test_usual_headers_need_no_flag(header, time, source, target):
    roles = roles_of(header.split(","), None, signal=False)
    assert [roles.index(role) for role in ("time", "source", "target")] == [time, source, target]


def test_a_fields_comment_is_the_header():
    head = "#separator \\x09\n#path\tconn\n#fields\tts\tuid\tid.orig_h\tid.resp_h\tsize\n"
    head += "#types\ttime\tstring\taddr\taddr\tcount\n"
    rows = "".join(f"{START + n}.5\tC{n}\th1\th2\t{'-' if n else 9}\n" for n in range(3))
    (record,) = fed(head + rows + "#close\t2026-03-02\n" + head + rows, snapshot="1m")
    assert edges(record) == {("h1", "h2"): {"multiplicity": 6, "size": 18}}


def test_a_row_of_units_belongs_to_the_header():
    (record,) = fed("time,source,target,size\nms,,,[kB]\n61000,a,b,3\n", snapshot="1m")
    assert record.time == 60


@pytest.mark.parametrize("rows", [3, 300])
def test_a_summary_below_the_rows_is_passed_over(rows):
    log = "time,source,target,x,y\n" + f"{START},a,b,1,1\n" * rows + "Summary\nflows,bytes,packets\n3,50,8\n"
    (record,) = fed(log, snapshot="1m")
    assert record.graph.edge_count == rows
    assert len(rejections(fed(log + "oops,a,b,1,1\n", snapshot="1m"))) == 1


def test_a_networkx_edge_list():
    lines = f"a b {{'time': {START}, 'weight': np.float64(2.5)}}\nb c {{'time': {START + 60}}}\n"
    assert list(map(edges, fed(lines, snapshot="1m"))) == [{("a", "b"): {"weight": 2.5}}, {("b", "c"): {}}]


@pytest.mark.parametrize(
    "head",
    ["source,target,time,Type\n", "% sym unweighted\nsource,target,time\n", "# Undirected graph: x\n# from,to,t\n"],
)
def test_a_file_may_say_that_it_is_undirected(head):
    kind = ",Undirected" * ("Type" in head)
    lines = [
        *head.splitlines(True),
        *(f"{ends},{START + t}{kind}\n" for ends, t in (("a,b", 0), ("b,a", 1), ("b,a", 120))),
    ]
    found = fed("".join(lines), snapshot="1m")
    assert [record.graph.directed for record in found] == [False] * 3
    assert edges(found[0]) == {("a", "b"): {"multiplicity": 2}}
    assert fed_in_pieces(lines, range(9), configured(snapshot="1m"))[0] == found
    assert edges(fed("".join(lines), snapshot="1m", directed=True)[0]) == {("a", "b"): {}, ("b", "a"): {}}


def test_among_directed_rows_an_undirected_one_goes_both_ways():
    (record,) = fed("source,target,time,Type\na,b,1,Directed\nb,c,2,Undirected\n", snapshot="1m")
    assert list(edges(record)) == [("a", "b"), ("b", "c"), ("c", "b")]


def test_the_sides_of_a_bipartite_list_are_kept_apart(tmp_path):
    (record,) = replayed(tmp_path, "% bip unweighted\n1 1 5\n2 1 6\n", snapshot="1m", columns="source,target,time")
    assert list(edges(record)) == [("left 1", "right 1"), ("left 2", "right 1")]


def test_the_daemon_logs_how_it_reads_once(caplog):
    caplog.set_level("INFO", "graphcpm")
    intake = Intake(configured(snapshot="1m"))
    for number, line in enumerate(log_lines(steady([0], 1), "ts,src,dst,request_id"), 1):
        intake.feed(line.encode(), Origin("feed", number))
    (message,) = caplog.messages
    assert "source = src" in message and "request_id (id)" in message
