import gzip
import pickle
import subprocess
import sys
from pathlib import Path

import networkx
import numpy as np
import pytest
from river import base, checks, drift, naive_bayes
from support.findings import sides

from graphcpm.monitor.drift import GraphDrift
from graphcpm.monitor.generators.block_model import BlockModel
from graphcpm.monitor.graphs.errors import GraphError


def flags(detector, items):
    states = []
    for item in items:
        assert detector.update(item) is None
        states.append((detector.drift_detected, detector.warning_detected))
    return np.array(states).T


def shifted(*shape, by=3):
    values = np.random.default_rng(0).normal(size=(160, *shape))
    values[100:] += by
    return values


def blurred_blocks():
    before, after = sides(BlockModel(0), 100, 60, inside=0.1, across=0.3)
    return before + after


STREAMS = {
    "numbers": lambda: shifted().tolist(),
    "booleans": lambda: list(shifted(by=4) > 2),
    "vectors": lambda: shifted(5),
    "features": lambda: [{"id": a, 7: b, "nodes": 3, "gap": float("nan"), "kind": "x"} for a, b in shifted(2)],
    "node-link": blurred_blocks,
    "networkx": lambda: [networkx.gnp_random_graph(20, 0.2 if seed < 100 else 0.5, seed) for seed in range(160)],
}


@pytest.mark.parametrize("kind", STREAMS)
def test_one_change_is_one_drift(kind):
    detector = GraphDrift()
    (found,) = np.flatnonzero(flags(detector, STREAMS[kind]())[0])
    assert 100 < found < 125
    assert detector.change["change"]["index"] == pytest.approx(100, abs=2)


def test_a_warning_comes_before_the_drift_and_is_otherwise_rare():
    drifts, warnings = flags(GraphDrift(), shifted(by=2))
    found = drifts.argmax()
    assert warnings[found - 1] and not warnings[found]
    drifts, warnings = flags(GraphDrift(), np.random.default_rng(1).normal(size=3000))
    assert not drifts.any() and warnings.mean() < 0.01


def test_river_accepts_it():
    assert isinstance(GraphDrift(), base.DriftAndWarningDetector)
    checks.check_estimator(GraphDrift())
    checks.check_estimator(GraphDrift(period=24, graphs={"ignore": ["x"]}, dependence="ignore"))


def test_a_clone_keeps_the_settings_and_a_pickle_also_the_window():
    detector, values = GraphDrift(false_alarm_every=1000, window=64, dependence="ignore"), shifted()
    flags(detector, values[:99])
    clone, copy = detector.clone(), pickle.loads(pickle.dumps(detector))
    assert (clone.window, clone.settings) == (64, {"dependence": "ignore"})
    expected = flags(detector, values[99:])
    assert expected[0].any() and np.array_equal(flags(copy, values[99:]), expected)
    assert copy.change == detector.change
    assert not flags(clone, values[99:])[0].any()


def test_a_pickle_of_the_first_release_can_be_cloned():
    _, old = pickle.loads(
        gzip.decompress((Path(__file__).parents[1] / "series/fixtures/detectors-1.pickle.gz").read_bytes())
    )
    assert (old.clone().window, old.clone().settings) == (64, {"permutations": 19})


def test_it_retrains_a_river_model():
    model = drift.DriftRetrainingClassifier(naive_bayes.GaussianNB(), GraphDrift(), train_in_background=False)
    right = []
    for step, x in enumerate(np.random.default_rng(0).normal(size=400)):
        label = (x > 0) == (step < 250)
        right.append(model.predict_one({"x": x}) == label)
        model.learn_one({"x": x}, label)
    assert np.mean(right[300:]) > 0.85


def test_bad_input_is_refused_and_costs_nothing():
    with pytest.raises(ValueError, match="did you mean 'window'"):
        GraphDrift(windw=3)
    detector, values = GraphDrift(), shifted()
    flags(detector, values[:50])
    for bad in (float("nan"), {"load": float("inf")}, "text"):
        with pytest.raises(GraphError):
            detector.update(bad)
    flags(detector, values[50:])
    assert detector.change["change"]["index"] == 100


def test_the_command_line_does_not_import_river():
    code = "import sys, graphcpm.adapters.cli.app, graphcpm.adapters.terminal.output; sys.exit('river' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
