"""A window computes its distances when they are first asked for."""

from itertools import islice

import numpy as np
import pytest

from graphcpm.monitor.distances.geometry import Geometry
from graphcpm.monitor.distances.structure import StructureView
from graphcpm.monitor.events import Observation
from graphcpm.monitor.generators.block_model import BlockModel
from graphcpm.monitor.graphs.convert import as_graph
from graphcpm.monitor.online.window import Window
from graphcpm.monitor.settings import DetectorSettings, GraphSettings

CAPACITY, FIRST, HELD = 32, 100, 20
OBSERVATIONS = [Observation(as_graph(graph), None) for graph in islice(BlockModel(), 80)]


def opened(views=None, **functions):
    geometry = Geometry(DetectorSettings(window=CAPACITY, views=views), GraphSettings(), **functions)
    graphs = dict(enumerate(one.graph for one in OBSERVATIONS[:HELD]))
    plan = geometry.fit(graphs)
    return Window(geometry, plan, [graphs[index] for index in plan.prototypes], FIRST, OBSERVATIONS[:HELD])


@pytest.mark.parametrize("stop", [HELD, 30, 40, 80])
def test_distances_asked_for_late_are_those_kept_all_along(stop):
    early, late = (opened(["identified", "structure", "prototypes"]) for _ in range(2))
    assert early.first_tested == FIRST
    for window in (early, late):
        window.restart(FIRST + 12, (3.0, 2.0, 1.0))
        for observation in OBSERVATIONS[HELD:stop]:
            window.push(observation)
    span = early.first, early.stop
    assert np.array_equal(late.points(2, *span), early.points(2, *span))
    assert late.first_tested == early.first_tested
    for one, other in zip(late.caches, early.caches, strict=True):
        assert np.array_equal(one.distances(*span), other.distances(*span))
        assert np.array_equal(one.sums[:2, : one.held], other.sums[:2, : one.held])


def test_graphs_that_leave_before_anyone_asks_are_never_measured(monkeypatch):
    measured, push = [], StructureView.push
    monkeypatch.setattr(StructureView, "push", lambda view, *rest: measured.append(rest[1]) or push(view, *rest))
    window = opened()
    for observation in OBSERVATIONS[HELD:]:
        window.push(observation)
    assert not measured
    assert window.caches and measured == window.graphs(window.first, window.stop)


def test_a_users_function_fails_on_the_graph_that_is_pushed():
    refused = OBSERVATIONS[HELD]
    window = opened(embedding=lambda graph: [1 / (graph is not refused.graph)])
    with pytest.raises(ZeroDivisionError):
        window.push(refused)
    assert window.stop == FIRST + HELD
