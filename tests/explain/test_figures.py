"""Each figure of a whole-graph alert, against a plain recomputation from the rows of the input."""

import re
from dataclasses import replace
from statistics import mean

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.findings import finding_of

from graphcpm import Detector
from graphcpm.monitor.explain.explain import explain

PAIRS = [(f"client{a}", f"server{b}") for a in range(4) for b in range(4)]
EVERYWHERE = [pair[1] for pair in PAIRS]


def log(random, graphs, where=(), rate=1, latency=1, size=1):
    """Graphs with a parallel edge for each row. The factors apply to the edges into the servers in `where`."""

    def rows(number, source, target):
        factors = (rate, latency, size) if target in where else (1, 1, 1)
        return [
            {
                "source": source,
                "target": target,
                "latency_ms": factors[1] * (10 + number) * random.lognormal(0, 0.1),
                "bytes": factors[2] * int(random.integers(900, 1100)),
            }
            for _ in range(random.poisson(factors[0] * (0.5 + number)))
        ]

    return [
        {"directed": True, "edges": [row for number, pair in enumerate(PAIRS) for row in rows(number, *pair)]}
        for _ in range(graphs)
    ]


def recomputed(entry, graphs):
    """None for the few measures that are not figures of the traffic."""

    def is_named(row):
        ends = row["source"], row["target"]
        return (
            entry["node"] in ends
            if "node" in entry
            else entry["kind"] == "graph" or ends == (entry["source"], entry["target"])
        )

    rows = [[row for row in graph["edges"] if is_named(row)] for graph in graphs]
    pairs = [{(row["source"], row["target"]) for row in own} for own in rows]
    match entry["measure"]:
        case "amount" | "edges_with_repeats":
            return mean(sum(row.get(entry.get("attribute"), 1) for row in own) for own in rows)
        case "level":
            return mean(row[entry["attribute"]] for own in rows for row in own)
        case "presence":
            return mean(map(bool, rows))
        case "edges" | "degree":
            return mean(map(len, pairs))
        case "nodes":
            return mean(len({end for pair in own for end in pair}) for own in pairs)
    assert entry["measure"] in ("variation", "density", "usual_edges", "new_edges")
    return None


@settings(max_examples=12)
@given(
    st.integers(0, 1000),
    st.sampled_from([EVERYWHERE, ["server1"], ["server2", "server3"]]),
    st.sampled_from([{"rate": 0.1}, {"rate": 4}, {"latency": 8}, {"size": 9}, {"rate": 0.3, "size": 20}, {"rate": 0}]),
)
def test_stated_figures_equal_a_plain_recomputation(seed, where, fault):
    random = np.random.default_rng(seed)
    graphs = log(random, 40) + log(random, 16, where, **fault)
    detector = Detector(local="off", window=64, false_alarm_every=1000, permutations=19, graphs={"nodes": "identified"})
    change = next(event for graph in graphs for event in detector.update(graph))
    split, stop = change["change"]["index"], change["detected"]["index"] + 1
    checked = 0
    for entry in change["what_changed"]:
        before, after = recomputed(entry, graphs[:split]), recomputed(entry, graphs[split:stop])
        if before is not None:
            assert (entry["before"], entry["after"]) == pytest.approx((before, after), rel=1e-3), entry
            assert (entry["movement"] in ("rose", "appeared")) == (after > before)
            checked += 1
    assert checked


def summary_of(before, after, seconds=60, period=None):
    finding = finding_of(before, after, period, nodes="identified")
    return explain(replace(finding, times=[float(seconds * at) for at in range(len(finding.graphs))]))["summary"]


@pytest.mark.parametrize(
    ("fault", "start"),
    [({"rate": 0.4}, r"Total (rows|bytes) fell from "), ({"latency": 3}, "Overall latency_ms rose from 2")],
)
def test_a_broad_change_leads_with_the_total(fault, start):
    random = np.random.default_rng(0)
    assert re.match(start, summary_of(log(random, 60), log(random, 12, EVERYWHERE, **fault)))


def test_more_rows_are_not_a_higher_latency():
    random = np.random.default_rng(0)
    finding = finding_of(log(random, 60), log(random, 12, ["server1"], rate=4), nodes="identified")
    assert "latency_ms" not in [
        entry.get("attribute") for entry in explain(finding)["what_changed"] if entry["kind"] == "edge"
    ]


def test_an_amount_is_a_rate_in_which_an_absent_edge_counts_as_zero():
    def graphs(size, count):
        edges = [{"source": "a", "target": "b", "bytes": size}]
        return [{"edges": [["b", "c"], *edges * (at % 4 == 0)]} for at in range(count)]

    assert summary_of(graphs(1, 80), graphs(3, 40), 3600) == "bytes on a – b rose from 6 to 18 a day."
    under_a_rhythm = summary_of(graphs(1, 80), graphs(3, 40), 3600, period=4)
    assert under_a_rhythm == "bytes on a – b rose to 18 a day, where 6 was expected."


def test_a_feed_that_comes_back_says_so():
    summary = summary_of([{"edges": []}] * 30, log(np.random.default_rng(0), 4))
    assert summary.startswith("The feed is no longer silent: graphs that had no edges now have about 1")
