"""The peers of the delay benchmark. Each is given its best input and window, chosen after the fact."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any
from unittest.mock import patch

import numpy as np
from river.drift import ADWIN, KSWIN
from scipy.stats import ks_2samp

from benchmarks.common import ask_peer
from benchmarks.trials import LONGEST_DELAY, REFERENCE, Curve, Trials, measure
from graphcpm import Graph
from graphcpm.monitor.distances.geometry import Geometry
from graphcpm.monitor.distances.identified import coordinates
from graphcpm.monitor.distances.prototypes import Dissimilarities
from graphcpm.monitor.distances.structure import occurrences
from graphcpm.monitor.graphs.features import Encoder
from graphcpm.monitor.settings import DetectorSettings, GraphSettings

WINDOWS = (3, 6, 12, 25, 50)
_MOST_COLUMNS = 1000
_KS_RESULTS: dict[tuple[int, int, int], tuple[float, float]] = {}
Embed = Callable[[Graph], np.ndarray]
Vectors = dict[str, tuple[np.ndarray, np.ndarray]]


def _prototype_embedding(reference: Sequence[Graph], count: int, scale: Any) -> Embed:
    geometry = Geometry(DetectorSettings(views=("prototypes",), prototypes=count), GraphSettings(scale=scale))
    plan = geometry.fit(dict(enumerate(reference)))
    prototypes = [reference[index] for index in plan.prototypes]
    return Dissimilarities(prototypes, partial(geometry.graph_view, plan.schema), Encoder(plan.schema, geometry.graphs))


def _dense(reference: Sequence[Graph], sparse: Callable[[Graph], tuple[np.ndarray, np.ndarray]], roots: bool) -> Embed:
    """The commonest keys get a column each, and the others share one that keeps their length."""
    common = Counter(key for graph in reference for key in set(sparse(graph)[0].tolist())).most_common(_MOST_COLUMNS)
    columns = {key: column for column, (key, _) in enumerate(common)}

    def embed(graph: Graph) -> np.ndarray:
        keys, amounts = sparse(graph)
        sums = np.bincount([columns.get(key, len(columns)) for key in keys.tolist()], amounts, len(columns) + 1)
        return np.sqrt(sums) if roots else sums

    return embed


def embeddings(trials: Trials) -> Vectors:
    """The steady stream and its branches as vectors: the paper's embedding, and each view that graphcpm chose."""
    reference, geometry = trials.steady[:REFERENCE], Geometry(DetectorSettings(), GraphSettings())
    plan = geometry.fit(dict(enumerate(reference)))
    encode = Encoder(plan.schema, geometry.graphs)
    makers: dict[str, Callable[[], Embed]] = {
        "paper": lambda: _prototype_embedding(reference, 3, "none"),
        "aligned": lambda: _prototype_embedding(reference, 16, "auto"),
        "identified": lambda: _dense(reference, partial(coordinates, encode=encode), roots=False),
        "structure": lambda: _dense(reference, partial(occurrences, encode=encode), roots=True),
    }
    vectors = {}
    for name in ("paper", *plan.views):
        embed = cache(makers[name]())
        steady = np.array([embed(graph) for graph in trials.steady], np.float32)
        vectors[name] = steady, np.array([[embed(graph) for graph in branch] for branch in trials.branches], np.float32)
    return vectors


def _threshold_curve(along: np.ndarray, changed: np.ndarray, window: int) -> Curve:
    """An alarm empties the window, so exceedances within one window count once."""
    peaks, rest, curve = [], along.copy(), []
    for _ in range(33):
        peaks.append(rest.max())
        rest[max(rest.argmax() - window, 0) : rest.argmax() + window + 1] = -np.inf
    for alarms in (1, 2, 4, 8, 16, 32):
        passed = changed > (peaks[alarms - 1] + peaks[alarms]) / 2
        delays = np.where(passed.any(axis=1), passed.argmax(axis=1) + 1, LONGEST_DELAY)
        curve.append((len(along), alarms, delays.tolist()))
    return curve


def alibi_curves(trials: Trials, vectors: Vectors) -> Iterator[tuple[str, int, Curve]]:
    arrays = {
        f"{view} {part}": pair[at] for view, pair in vectors.items() for at, part in enumerate(["steady", "branches"])
    }
    question = {"views": list(vectors), "windows": WINDOWS, "reference": REFERENCE, "forks": trials.forks}
    for view, window, along, changed in ask_peer("mmd_statistics.py", question, **arrays) or ():
        yield view, window, _threshold_curve(np.array(along), np.array(changed), window)


def _quick_ks_test(one: list[float], other: list[float], method: str) -> tuple[float, float]:
    """scipy's answer, which takes most of KSWIN's time and depends only on the sizes and the largest gap."""
    both = np.array(one + other)
    below, other_below = (np.searchsorted(np.sort(sample), both, side="right") for sample in (one, other))
    key = len(one), len(other), int(np.abs(below * len(other) - other_below * len(one)).max())
    if key not in _KS_RESULTS:
        _KS_RESULTS[key] = ks_2samp(one, other, method=method)
    return _KS_RESULTS[key]


def river_curves(trials: Trials, vectors: Vectors, kind: str) -> Iterator[tuple[str, Curve]]:
    """They take one number: the distance to the first prototype, or to the mean in graphcpm's first view."""
    (paper, paper_branches), (own, own_branches) = list(vectors.values())[:2]
    centre = own[:REFERENCE].mean(axis=0)
    numbers = {
        "prototype": (paper[:, 0], paper_branches[..., 0]),
        "remoteness": (np.linalg.norm(own - centre, axis=-1), np.linalg.norm(own_branches - centre, axis=-1)),
    }
    if kind == "ADWIN":
        makers = [partial(ADWIN, delta, clock=1) for delta in (0.9, 0.3, 0.03)]
    else:
        makers = [partial(KSWIN, alpha, seed=0) for alpha in (0.005, 0.0003)]

    def alarms(detector: Any, number: float) -> bool:
        detector.update(number)
        return bool(detector.drift_detected)

    for name, (steady, branches) in numbers.items():
        mean, deviation = steady[:REFERENCE].mean(), steady[:REFERENCE].std() or 1.0
        scaled = Trials(((steady - mean) / deviation).tolist(), trials.forks, ((branches - mean) / deviation).tolist())
        with patch("scipy.stats.ks_2samp", _quick_ks_test):
            curve = [measure(make(), alarms, scaled) for make in makers]
        yield name, curve


def dummy_curve() -> Curve:
    """It fires at fixed intervals, whatever the graphs."""
    return [(every, 1, np.minimum(np.arange(1, every + 1), LONGEST_DELAY).tolist()) for every in (100, 1000, 10_000)]
