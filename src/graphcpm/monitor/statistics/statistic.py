"""The interface of every test statistic."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from graphcpm.monitor.settings import POINT_METHODS
from graphcpm.monitor.statistics.cache import DistanceCache
from graphcpm.monitor.statistics.residual_screen import screen_residuals
from graphcpm.monitor.statistics.splits import mean_statistics

# Rows of caution, unit, tilt and stake. Caution is in standard deviations of a similarity: the lower, the more
# abrupt the change that the bettor expects. A tilt expects new graphs to be unusually remote, or central.
SHIFT_BETTORS = np.array([(0.5, 0.5, 0, 0.2), (2, 1, 0, 0.3), (6, 1, 0, 0.3), (20, 1, 0, 0.2)])


class Recent(Protocol):
    """A stream's latest graphs in each view, by their indices in the stream."""

    @property
    def caches(self) -> list[DistanceCache]: ...

    def points(self, view: int, first: int, stop: int) -> np.ndarray | None:
        """A row for each graph, if the view is an embedding."""


class ViewKernel(NamedTuple):
    """The graphs under test, oldest first, as one view shows them."""

    view: int
    similarity: np.ndarray
    remoteness: np.ndarray


class Projection(NamedTuple):
    """One offline statistic in one view, with the data that it is computed from."""

    view: str
    statistic: Callable[[np.ndarray, np.ndarray, int], np.ndarray]
    data: np.ndarray
    """Centred points for `mean_statistics`, and a centred kernel for the others."""

    def similarity(self) -> np.ndarray:
        if self.statistic is mean_statistics:
            points = self.data.astype(np.float32)
            return points @ points.T
        return self.data

    def typical(self) -> float:
        """The mean statistic of a split, over all orders."""
        trace = (self.data**2).sum() if self.statistic is mean_statistics else self.data.trace(dtype=float)
        return abs(float(trace)) / (len(self.data) - 1)


class Statistic(ABC):
    """What one `detector.method` computes: online, in a scan, and in the graph domain.

    `coefficients` are those of an autoregression whose residuals are tested; each costs one graph at the old end.
    """

    online_name: str
    offline_name: str
    """The `method` of its events."""
    bettors = SHIFT_BETTORS
    screen_margin = 0.0
    """By how much `screen` overrates the log evidence in a long window."""
    sees_spread = False
    searches_right_end = False
    """The newer side may end before the last graph. A scan then finds several changes, and otherwise one."""

    @property
    def on_points(self) -> bool:
        """Whether it reads an embedding and no distances, so that a scan's memory is linear."""
        return self.offline_name in POINT_METHODS

    @abstractmethod
    def screen(self, recent: Recent, view: int) -> float:
        """A quick estimate of the log evidence among the graphs under test."""

    def screen_residuals(
        self, recent: Recent, view: int, period: int, coefficients: Sequence[float], since: int, averages: np.ndarray
    ) -> float:
        """The same for residuals. The graphs from index `since` are added to the moving `averages`."""
        cache = recent.caches[view]
        shift, spread = screen_residuals(
            cache.matrix, cache.stop - cache.held, since, cache.stop, period, np.array(coefficients, float), averages
        )
        return shift + spread * self.sees_spread

    @abstractmethod
    def kernel(
        self, recent: Recent, view: int, first: int, stop: int, period: int = 1, coefficients: Sequence[float] = ()
    ) -> ViewKernel:
        """What the walk bets on. Without coefficients, it must not depend on the order of a phase's graphs."""

    @abstractmethod
    def projections(
        self, view: str, data: np.ndarray, phases: np.ndarray, period: int | None, coefficients: np.ndarray
    ) -> Iterator[Projection]:
        """What a scan permutes. `data` holds points or distances, as `on_points` says."""

    def reported(self, statistics: np.ndarray) -> np.ndarray:
        """A scan's statistic of each split, on the scale that users see."""
        return statistics

    @abstractmethod
    def value(self, distances: np.ndarray, points: np.ndarray | None, split: int) -> float:
        """The `statistic` of an event."""

    @abstractmethod
    def dissimilarity(self, distances: np.ndarray) -> np.ndarray:
        """The matrix whose centred block sums are the statistic, in the graph domain and in a view."""

    @abstractmethod
    def bound_constant(self, distances: np.ndarray, before: int) -> float:
        """One domain's part of the paper's V₁, V₂ or V₃, for statistics that carry the factor nm / (n + m)."""
