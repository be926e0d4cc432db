"""The distances and embeddings of a whole sequence of graphs, for each view."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from graphcpm.monitor.distances.geometry import Geometry
from graphcpm.monitor.distances.points import PointView
from graphcpm.monitor.distances.prototypes import Dissimilarities, without_self_distances
from graphcpm.monitor.distances.structure import StructureView
from graphcpm.monitor.distances.view import View, pairwise
from graphcpm.monitor.events import Finding
from graphcpm.monitor.graphs.features import Encoder
from graphcpm.monitor.graphs.fitting import order_blind_sample
from graphcpm.monitor.graphs.graph import Graph
from graphcpm.monitor.settings import POINT_METHODS

_MOST_LANDMARKS = 32
_GRAPHS_PER_LANDMARK = 16
_LONGEST_STRETCH = 2048  # graphs whose distances μ-CPM holds at once: 17 MB for each view

Progress = Callable[[str, int, int], None]
"""Called with the name of a stage, the work done, and the total work."""


@dataclass
class _ViewWithProgress:
    view: View
    total: int
    progress: Progress

    def push(self, slot: int, graph: Graph, encode: Encoder) -> np.ndarray:
        self.progress("Comparing", slot, self.total)
        return self.view.push(slot, graph, encode)


class Measurements:
    """Scales, views and prototypes are chosen without regard to order, so that permutation tests stay exact."""

    def __init__(self, graphs: Sequence[Graph], geometry: Geometry, progress: Progress) -> None:
        plan = geometry.fit(dict(enumerate(graphs)))
        self.graphs = graphs
        self.schema = plan.schema
        self.views = plan.views
        self.points: dict[str, np.ndarray] = {}
        self.distances: dict[str, np.ndarray] = {}
        """Empty for μ-CPM, whose memory must stay linear."""
        self._encoder = encode = Encoder(plan.schema, geometry.graphs)
        prototypes = [graphs[index] for index in plan.prototypes]
        means_only = geometry.detector.method in POINT_METHODS
        for name in plan.views:
            view = geometry.view(name, 1 if means_only else len(graphs), encode, prototypes)
            if name == "embedding":  # the first graph sets the length, so that any other length is refused
                view.push(0, graphs[0], encode)
            if means_only:
                assert isinstance(view, PointView)
                points = self._embed(view, progress)
                self.points[name] = without_self_distances(points) if prototypes else points
                continue
            self.distances[name] = pairwise(_ViewWithProgress(view, len(graphs), progress), graphs, encode)
            if isinstance(view, PointView):
                self.points[name] = view.points.T
        if means_only and prototypes and not (geometry.detector.views or geometry.distance):
            # Alignment distances mostly reflect size, so neighbourhood counts are added to capture structure.
            landmarks = order_blind_sample(graphs, min(len(graphs) // _GRAPHS_PER_LANDMARK + 1, _MOST_LANDMARKS))
            embedding = Dissimilarities(landmarks, StructureView, encode)
            self.points["structure"] = without_self_distances(self._embed(PointView(1, embedding), progress))
            self.views += ("structure",)

    def finding(self, view: str, start: int, split: int, stop: int, period: int | None = None) -> Finding:
        points = self.points[view][start:stop] if view in self.points else None
        if view in self.distances:
            distances = self.distances[view][start:stop, start:stop].copy()
        else:
            distances = _euclidean(self.points[view][start:stop])
        graphs = self.graphs[start:stop]
        return Finding(graphs, split - start, start, self._encoder, view, distances, points, period)

    def stretch_around(self, index: int) -> tuple[int, list[np.ndarray]]:
        """The start of a range around `index`, and each view's distances in it. Only μ-CPM limits the range."""
        if self.distances:
            return 0, [self.distances[view] for view in self.views]
        start = max(min(index - _LONGEST_STRETCH // 2, len(self.graphs) - _LONGEST_STRETCH), 0)
        return start, [_euclidean(self.points[view][start : start + _LONGEST_STRETCH]) for view in self.views]

    def _embed(self, view: PointView, progress: Progress) -> np.ndarray:
        points = []
        for done, graph in enumerate(self.graphs):
            progress("Embedding", done, len(self.graphs))
            view.push(0, graph, self._encoder)
            points.append(view.points[:, 0].copy())
        return np.array(points)


def _euclidean(points: np.ndarray) -> np.ndarray:
    from scipy.spatial.distance import cdist  # slow to import, and seldom needed

    return cdist(points, points).astype(np.float32)
