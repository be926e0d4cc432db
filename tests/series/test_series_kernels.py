"""The tuned kernels of the local tests, beside their plain twins."""

import numba
import numpy as np
import pytest
from hypothesis import given
from scipy import special, stats
from support.core import documents

from graphcpm import as_graph
from graphcpm.monitor.series import tails
from graphcpm.monitor.series.calendar import Calendar, Season
from graphcpm.monitor.series.causes import Cause
from graphcpm.monitor.series.elements import EDGE, INCOMING, OUTGOING, TOTAL, Elements
from graphcpm.monitor.series.load import sum_basket
from graphcpm.monitor.series.measures import Quantity, quantity_of
from graphcpm.monitor.series.noise import as_normal, deviance
from graphcpm.monitor.series.panel import Panel
from graphcpm.monitor.series.state import BLOCK, FIRST_SUM, JUMP, LANES, LOAD, MEMORIES
from graphcpm.monitor.series.table import SeriesTable
from graphcpm.monitor.settings import GraphSettings


@numba.njit
def both(first, second):
    return deviance(np.float32(first), np.float32(second)), as_normal(np.float32(first), np.float32(second))


@pytest.mark.parametrize("factor", [0, 0.1, 0.5, 0.99, 2, 20])
def test_the_deviance_is_poissons(factor):
    value, expected = 100.0 * factor, 100.0
    exact = np.sign(factor - 1) * np.sqrt(2 * (special.xlogy(value, value / expected) - value + expected))
    assert both(value, expected)[0] == pytest.approx(exact, rel=0.1 if factor > 2 else 0.02)


@pytest.mark.parametrize(("score", "freedom"), [(3, 10), (-8, 20), (20, 30), (6, 10_000)])
def test_students_scores_become_normal_ones_that_are_as_rare(score, freedom):
    exact = np.sign(score) * stats.norm.isf(stats.t.sf(abs(score), freedom))
    assert both(float(score), float(freedom))[1] == pytest.approx(exact, rel=0.04)


@given(documents(directed=True))
def test_amounts_add_up_for_nodes_and_the_total(document):
    graph, panel = as_graph(document), Panel(GraphSettings(attributes=()), Calendar(), 1000)
    panel.score(graph, 0, None)
    (table,) = panel.tables.values()
    for slot in range(table.count):
        (source, target), role = Cause(table, slot, 0).ends, Cause(table, slot, 0).role
        rows = [
            edge for edge in document["edges"] if source in (None, edge["source"]) and target in (None, edge["target"])
        ]
        assert role in (EDGE, INCOMING, OUTGOING, TOTAL) and table.get("value", slot) == len(rows)


def one_series(values, scale):
    table = SeriesTable(Quantity("x", True, scale), Elements(True, 64))
    graph = as_graph({"nodes": [{"id": "a"}], "edges": []})
    for index, value in enumerate(values):
        table.score(index, Season(), 0.0, table.elements.register(graph, index), np.array([value], float), np.ones(1))
        yield table
        table.learn(index)


@pytest.mark.parametrize("scale", ["linear", "amount"])
def test_scores_follow_their_plain_definitions(scale):
    random = np.random.default_rng(0)
    values = 400 + 20 * random.normal(size=2000).clip(-2.2, 2.2)
    short, long = (np.array([(1 - 1 / MEMORIES[memory]) ** np.arange(2000)[::-1]]) for memory in (0, 2))
    scores, plain = [], []
    for index, table in enumerate(one_series(values, scale)):
        if index >= 1000:
            last, newest = (values[index - 1 : index + 1] - 400) / values.std()
            means = [
                (values[:stop] @ weights[0, -stop:]) / weights[0, -stop:].sum()
                for weights, stop in ((short, index + 1), (long, index))
            ]
            plain.append([np.sign(last) * min(abs(last), abs(newest)) * (last * newest > 0), means[0] - means[1]])
            scores.append([table.get("score", 1, test) for test in (JUMP, FIRST_SUM)])
    scores, plain = np.array(scores), np.array(plain)
    assert np.abs(scores[:, 0] - plain[:, 0]).max() < 0.3
    assert np.abs(scores[:, 1] - plain[:, 1] / plain[:, 1].std()).max() < 0.4


def test_the_basket_is_the_sum_of_the_settled_means_under_one_load():
    random, blocks = np.random.default_rng(0), np.zeros(2, BLOCK)
    means, loads, ages = (random.uniform(low, high, (2, LANES)) for low, high in ((1, 99), (80, 120), (0, 999)))
    blocks["mean"], blocks["mean_exposure"], blocks["age"] = means, loads, ages
    blocks["is_part"] = blocks["presence"] = blocks["weight"][:, LOAD] = 1
    settled = ages >= 512
    plain = (means / loads)[settled].sum() * loads[settled].mean()
    assert sum_basket(blocks, 24.0, 2000) == (pytest.approx(plain, rel=1e-5), True)


def histogram_of(peaks):
    return np.histogram(peaks, tails.BINS, (0, 0.2 * tails.BINS))[0].astype(np.float32)


def test_the_tail_is_the_exponential_that_the_peaks_came_from_whatever_a_few_outliers_do():
    peaks = 2 + stats.expon.ppf((np.arange(2000) + 0.5) / 2000, scale=0.5)
    threshold, scale = tails.fit_tail(histogram_of(peaks), 2.0, 4.0, 4.0)
    assert scale == pytest.approx(0.5, abs=0.08) and threshold == pytest.approx(2 + 0.5 * (np.log(2000) + 4), abs=0.5)
    assert tails.fit_tail(histogram_of([*peaks, 20, 30]), 2.0, 4.0, 4.0)[0] < threshold + 1


@pytest.mark.parametrize(
    ("name", "values", "scale"),
    [
        ("bytes_sent", [1.5], "amount"),
        ("requestCount", [3], "amount"),
        ("http_5xx", [0], "errors"),
        ("error_rate", [1], "logarithmic"),
        ("p99", [250], "logarithmic"),
        ("request_duration_ms", [250], "logarithmic"),
        ("bytes_per_call", [250], "logarithmic"),
        ("weight", [1, 4], "amount"),
        ("weight", [0.3], "logarithmic"),
        ("amount", [-3, 4], "linear"),
    ],
)
def test_amounts_are_told_from_levels(name, values, scale):
    assert quantity_of(name, np.array(values, float), False, GraphSettings()).scale == scale
