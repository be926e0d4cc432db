"""The paper's experiments: its figures, ours with its settings, and ours with the defaults."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import parser_for
from benchmarks.datasets import by_class
from graphcpm.monitor.alignment.pool import Pool
from graphcpm.monitor.distances.geometry import Geometry
from graphcpm.monitor.distances.points import PointView
from graphcpm.monitor.distances.prototypes import Dissimilarities
from graphcpm.monitor.distances.view import Embedding, View
from graphcpm.monitor.generators.delaunay import DelaunayGraphs
from graphcpm.monitor.graphs.convert import as_graph
from graphcpm.monitor.graphs.features import Encoder
from graphcpm.monitor.graphs.fitting import fit_schema
from graphcpm.monitor.graphs.graph import Graph
from graphcpm.monitor.offline.measurements import Measurements
from graphcpm.monitor.offline.result import date_changes
from graphcpm.monitor.offline.search import search
from graphcpm.monitor.offline.settings import ScanSettings
from graphcpm.monitor.settings import DetectorSettings, GraphSettings

METHODS = "mu-cpm", "e-cpm", "e-divisive"
AS_GIVEN = GraphSettings(nodes="anonymous", scale="none")
PAPER_MARGIN = 15


class Case(NamedTuple):
    source: str
    classes: tuple[int | str, ...]
    published: tuple[str, ...]
    """From the paper's tables, for each method or for E-divisive alone: TPR, FPR, ARI, RTE, or only FPR."""


# The paper's Delaunay classes are not its generator's. Our 8 to 12 stand beside its 12, 14, 16, 18 and 20.
CASES = (
    Case("Delaunay", (0, 8), ("1.00 – 1.00 0.000", "1.00 – 1.00 0.000", "1.00 0.005 0.96 0.011")),
    Case("Delaunay", (0, 9), ("1.00 – 1.00 0.000", "1.00 – 1.00 0.001", "1.00 0.000 0.96 0.010")),
    Case("Delaunay", (0, 10), ("0.01 – 0.01 0.000", "0.89 – 0.80 0.030", "0.66 0.010 0.59 0.030")),
    Case("Delaunay", (0, 11), ("0.00 – 0.00 –", "0.73 – 0.51 0.089", "0.32 0.005 0.24 0.075")),
    Case("Delaunay", (0, 12), ("0.00 – 0.00 –", "0.27 – 0.19 0.084", "0.04 0.005 0.03 0.122")),
    Case("Letter-high", ("A", "E"), ("0.95 – 0.95 0.001", "0.99 – 0.99 0.001", "1.00 0.000 0.97 0.007")),
    Case("AIDS", ("inactive", "active"), ("0.77 – 0.69 0.023", "1.00 – 0.99 0.003", "1.00 0.260 0.90 0.020")),
    Case("Mutagenicity", ("nonmutagen", "mutagen"), ("0.00 – 0.00 –", "1.00 – 0.98 0.006", "0.99 1.050 0.31 0.201")),
    Case("Delaunay", (0, 6, 8), ("1.00 0.007 0.92 0.009",)),
    Case("Delaunay", (8, 9, 10, 11, 12), ("0.71 0.000 0.34 0.012",)),
    Case("Letter-high", ("A", "E", "H"), ("0.95 0.003 0.82 0.008",)),
    Case("Letter-high", ("A", "E", "F", "H", "I"), ("0.95 0.000 0.42 0.005",)),
    Case("Delaunay", (0,), ("0.00", "0.02", "0.01")),
    Case("Letter-high", ("A",), ("0.00", "0.24", "0.03")),
    Case("AIDS", ("inactive",), ("0.00", "1.00", "1.46")),
    Case("Mutagenicity", ("nonmutagen",), ("0.00", "1.00", "1.29")),
)


class Molecules:
    """Each prototype's distances to a whole set, kept because repeats choose many of the same prototypes.

    Molecules have labels only, so their distances do not depend on the sample that a schema is fitted to.
    """

    def __init__(self, graphs: Sequence[Graph]) -> None:
        self._slots = {graph: slot for slot, graph in enumerate(dict.fromkeys(graphs))}
        pool, encode = Pool(len(self._slots)), Encoder(fit_schema(graphs, AS_GIVEN), AS_GIVEN)
        for graph, slot in self._slots.items():
            pool.put(slot, encode(graph))
        self._row = cache(lambda slot: pool.distances(slot).astype(float))

    def embedding(self, prototypes: Sequence[Graph]) -> Embedding:
        table = np.column_stack([self._row(self._slots[prototype]) for prototype in prototypes])
        return lambda graph: table[self._slots[graph]]


@cache
def molecules_of(data: Path, source: str) -> Molecules:
    return Molecules([graph for graphs in by_class(data, source).values() for graph in graphs])


@dataclass(frozen=True)
class SharingGeometry(Geometry):
    molecules: Molecules | None = None

    def embed(self, prototypes: Sequence[Graph], encode: Encoder) -> Embedding:
        if self.molecules:
            return self.molecules.embedding(prototypes)
        return Dissimilarities(prototypes, lambda room: self.graph_view(encode.schema, room), encode)

    def view(self, name: str, capacity: int, encode: Encoder, prototypes: Sequence[Graph]) -> View:
        if name == "prototypes":
            return PointView(capacity, self.embed(prototypes, encode))
        return super().view(name, capacity, encode, prototypes)


def draw(case: Case, data: Path, repeat: int) -> tuple[list[Graph], list[Graph], np.ndarray]:
    """The training half, the tested half, and the regime of each tested graph."""
    rng, feed, graphs, regimes = np.random.default_rng(repeat), DelaunayGraphs(seed=repeat), [], []
    for regime, name in enumerate(case.classes):
        if case.source == "Delaunay":
            feed.graph_class = name
            members = list(map(as_graph, islice(feed, 100)))
        else:
            members = by_class(data, case.source)[name]
        graphs += [members[at] for at in rng.permutation(len(members))]
        regimes += [regime] * len(members)
    training, tested = np.array_split(rng.permutation(len(graphs)), 2)
    tested.sort()
    return [graphs[at] for at in training], [graphs[at] for at in tested], np.array(regimes)[tested]


def changes(
    graphs: list[Graph], geometry: Geometry, methods: Sequence[str], settings: Callable[[str], ScanSettings]
) -> Iterator[list[int]]:
    """What `scan` finds with each method. The energy methods share their distances."""
    measured = {}
    for method in methods:
        chosen = replace(geometry, detector=DetectorSettings(method=method))
        if (kind := method == "mu-cpm") not in measured:
            measured[kind] = Measurements(graphs, chosen, lambda *_: None)
        assumption, _, found = search(measured[kind], chosen.detector, settings(method), lambda *_: None)
        dated = date_changes(measured[kind], found, assumption, chosen, settings(method).margin)
        yield [change.dating.split for change in dated]


def scores(found: list[int], regimes: np.ndarray) -> tuple[float, float, float, float]:
    """TPR, FPR, ARI and RTE, as the paper defines them. NaN where one does not apply."""
    truth = np.flatnonzero(np.diff(regimes)) + 1
    false = max(len(found) - len(truth), 0) / (len(truth) + 1)
    if not len(truth):
        return np.nan, false, np.nan, np.nan
    agreement = adjusted_rand_score(regimes, np.searchsorted(found, np.arange(len(regimes)), side="right"))
    error = np.mean([np.abs(truth - index).min() for index in found]) / len(regimes) if found else np.nan
    return min(len(found), len(truth)) / len(truth), false, agreement, error


def trial(case: Case, data: Path, repeat: int) -> list[tuple[float, ...]]:
    """Scores for each method with the paper's settings, then for each with the defaults."""
    training, tested, regimes = draw(case, data, repeat)
    methods = METHODS[-len(case.published) :]
    molecules = molecules_of(data, case.source) if case.source in ("AIDS", "Mutagenicity") else None
    permutations = 99 if molecules else 199  # the level is exact with any number; more would add a little power
    paper = SharingGeometry(DetectorSettings(method="mu-cpm", prototypes=3), AS_GIVEN, molecules=molecules)
    plan = paper.fit(dict(enumerate(training)))
    embedding = cache(paper.embed([training[at] for at in plan.prototypes], Encoder(plan.schema, AS_GIVEN)))
    found = [
        *changes(
            tested,
            replace(paper, embedding=embedding),
            methods,
            lambda method: ScanSettings(margin=PAPER_MARGIN, permutations=permutations, asymptotic=method == "mu-cpm"),
        ),
        *changes(
            tested,
            SharingGeometry(DetectorSettings(), GraphSettings(), molecules=molecules),
            [*methods[:-1], "auto"],
            lambda method: ScanSettings(permutations=permutations),
        ),
    ]
    return [scores(each, regimes) for each in found]


def cell(repeats: np.ndarray, method: str, changed: bool) -> str:
    means = [np.mean(known) if len(known := column[~np.isnan(column)]) else None for column in repeats.T]
    if not changed:
        return f"{means[1]:.2f}"
    if method != "e-divisive":
        means[1] = None
    return " ".join(
        "–" if mean is None else f"{mean:.{digits}f}" for mean, digits in zip(means, (2, 3, 2, 3), strict=True)
    )


def main(argv: list[str] | None = None) -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--only", nargs="+", choices=sorted({case.source for case in CASES}), help="these sets alone")
    options = parser.parse_args(argv)
    repeats = 2 if options.quick else 100
    print(f"Means of {repeats} repeats at level 0.01: TPR, FPR, ARI and RTE, or FPR alone where nothing changes.\n")
    print("| Sequence | Method | Paper | Its settings | Defaults |\n|---|---|---|---|---|")
    for case in CASES:
        if (case.source != "Delaunay" and not options.data) or case.source not in (options.only or [case.source]):
            continue
        results = np.array([trial(case, options.data, repeat) for repeat in range(repeats)])
        name, count = f"{case.source} {', '.join(map(str, case.classes))}", len(case.published)
        for place, (method, published) in enumerate(zip(METHODS[-count:], case.published, strict=True)):
            ours = (cell(results[:, column], method, len(case.classes) > 1) for column in (place, count + place))
            print(f"| {name} | {method} | {published} | {' | '.join(ours)} |", flush=True)


if __name__ == "__main__":
    main()
