"""A stream's latest graphs, and the distances among them in every view."""

from collections import deque
from collections.abc import Sequence
from itertools import islice

import numpy as np

from graphcpm.monitor.distances.geometry import USERS_VIEWS, Geometry, Plan
from graphcpm.monitor.distances.points import PointView
from graphcpm.monitor.distances.prototypes import without_self_distances
from graphcpm.monitor.distances.view import View
from graphcpm.monitor.events import Observation
from graphcpm.monitor.graphs.features import Encoder
from graphcpm.monitor.graphs.graph import Graph
from graphcpm.monitor.settings import DetectorSettings
from graphcpm.monitor.statistics.cache import DistanceCache
from graphcpm.monitor.statistics.registry import STATISTICS


class Window:
    """Holds the graphs with indices from `first` to before `stop`, compared as one plan prescribes.

    It computes no distances until some are asked for. A stream that keeps to its forecasts may not ask until its next
    review, so a restart need not wait for them, and never pays for the graphs that have left the window by then.
    """

    def __init__(
        self, geometry: Geometry, plan: Plan, prototypes: Sequence[Graph], first: int, held: Sequence[Observation]
    ) -> None:
        self.capacity = geometry.detector.window
        self.plan = plan
        self.geometry = geometry
        self.statistic = STATISTICS[geometry.detector.method]
        self.encoder = Encoder(plan.schema, geometry.graphs)
        self.observations: deque[Observation] = deque(held, self.capacity)
        self.stop = first + len(held)
        self._views: list[View] = [geometry.view(name, self.capacity, self.encoder, prototypes) for name in plan.views]
        self._caches: list[DistanceCache] = []
        self._tested: tuple[int, Sequence[float]] | None = None
        if geometry.distance or geometry.embedding:  # a user's function must fail while its graph can be refused
            self._fill_caches()

    @property
    def caches(self) -> list[DistanceCache]:
        if not self._caches:
            self._fill_caches()
        return self._caches

    @property
    def settings(self) -> DetectorSettings:
        return self.geometry.detector

    @property
    def first(self) -> int:
        return self.stop - len(self.observations)

    @property
    def first_tested(self) -> int:
        return self.stop - self.caches[0].held

    def push(self, observation: Observation) -> None:
        if self._caches:
            self._measure(self.stop, observation.graph)
        self.observations.append(observation)
        self.stop += 1

    def _fill_caches(self) -> None:
        self._caches = [DistanceCache(self.capacity, self.first) for _ in self._views]
        for index, observation in enumerate(self.observations, self.first):
            self._measure(index, observation.graph)
        if self._tested:
            self.restart(*self._tested)

    def _measure(self, index: int, graph: Graph) -> None:
        # All distances come first, so that an error in a user's function leaves the window as it was.
        rows = [view.push(index % self.capacity, graph, self.encoder) for view in self._views]
        for position, cache in enumerate(self._caches):
            cache.push(rows[position])

    def adopt(self, plan: Plan) -> bool:
        """Go on under this plan if it leaves every distance as it is."""
        if plan != self.plan and not (plan.views == self.plan.views and set(plan.views) <= USERS_VIEWS):
            return False
        self.plan, self.encoder = plan, Encoder(plan.schema, self.geometry.graphs)
        return True

    def restart(self, first: int, bandwidths: Sequence[float]) -> None:
        """Test only the graphs from this index on."""
        self._tested = first, bandwidths
        for position, cache in enumerate(self._caches):
            cache.restart(max(first, self.first), bandwidths[position])

    def distances(self, view: int, first: int, stop: int) -> np.ndarray:
        return self.caches[view].distances(first, stop)

    def graphs(self, first: int, stop: int) -> list[Graph]:
        return [held.graph for held in islice(self.observations, first - self.first, stop - self.first)]

    def time(self, index: int) -> float | None:
        return self.observations[index - self.first].time

    def points(self, view: int, first: int, stop: int) -> np.ndarray | None:
        """A row for each graph, if the view is an embedding."""
        source = self._views[view]
        if not isinstance(source, PointView):
            return None
        if not self._caches:
            self._fill_caches()
        points = source.points.T[np.arange(first, stop) % self.capacity]
        return without_self_distances(points) if self.plan.views[view] == "prototypes" else points
