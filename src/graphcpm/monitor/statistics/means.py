"""The statistic that compares the means of an embedding."""

from collections.abc import Iterator, Sequence

import numpy as np

from graphcpm.monitor.statistics.energy import energy
from graphcpm.monitor.statistics.permutations import centred_points
from graphcpm.monitor.statistics.screen import screen_means
from graphcpm.monitor.statistics.similarity import whiten
from graphcpm.monitor.statistics.splits import mean_statistics
from graphcpm.monitor.statistics.statistic import Projection, Recent, Statistic, ViewKernel


def hotelling(points: np.ndarray, split: int) -> float:
    """nm / (n + m) times the squared Mahalanobis distance between the means, under the pooled covariance."""
    count = len(points)
    return float(_pooled((whiten(points)[:split].sum(axis=0) ** 2).sum() * count / (split * (count - split)), count))


class Means(Statistic):
    """μ-CPM."""

    online_name = offline_name = "mu-cpm"

    def screen(self, recent: Recent, view: int) -> float:
        cache = recent.caches[view]
        return screen_means(_white_points(recent, view, cache.stop - cache.held, cache.stop))

    def screen_residuals(
        self, recent: Recent, view: int, period: int, coefficients: Sequence[float], since: int, averages: np.ndarray
    ) -> float:
        cache = recent.caches[view]
        return screen_means(_white_residuals(recent, view, cache.stop - cache.held, cache.stop, period, coefficients))

    def kernel(
        self, recent: Recent, view: int, first: int, stop: int, period: int = 1, coefficients: Sequence[float] = ()
    ) -> ViewKernel:
        white = _white_residuals(recent, view, first, stop, period, coefficients).astype(np.float32)
        return ViewKernel(view, white @ white.T, np.zeros(len(white), np.float32))

    def projections(
        self, view: str, data: np.ndarray, phases: np.ndarray, period: int | None, coefficients: np.ndarray
    ) -> Iterator[Projection]:
        points = whiten(centred_points(_residuals(data, coefficients), phases))
        yield Projection(view, mean_statistics, np.ascontiguousarray(points))

    def reported(self, statistics: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(statistics), _pooled(statistics.clip(0), len(statistics)), -np.inf)

    def value(self, distances: np.ndarray, points: np.ndarray | None, split: int) -> float:
        return energy(distances, split) if points is None else hotelling(points, split)

    def dissimilarity(self, distances: np.ndarray) -> np.ndarray:
        return distances**2 / 2

    def bound_constant(self, distances: np.ndarray, before: int) -> float:
        """Twice the Fréchet variation."""
        return float((distances.astype(float) ** 2).mean(axis=1).mean())


def _pooled(statistics: np.ndarray, count: int) -> np.ndarray:
    """The statistic under the pooled covariance of the two sides, from that under the covariance of all graphs."""
    return (count - 2) * statistics / np.maximum(count - statistics, 1e-12 * count)


def _white_points(recent: Recent, view: int, first: int, stop: int) -> np.ndarray:
    points = recent.points(view, first, stop)
    assert points is not None, "a statistic on points is always given an embedding"
    return whiten(points)


def _white_residuals(
    recent: Recent, view: int, first: int, stop: int, period: int, coefficients: Sequence[float]
) -> np.ndarray:
    points = centred_points(_white_points(recent, view, first, stop), np.arange(stop - first) % period)
    return whiten(np.round(_residuals(points, np.array(coefficients)), 9))


def _residuals(points: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    lags = len(coefficients)
    return points[lags:] - sum(weight * points[lags - lag : -lag] for lag, weight in enumerate(coefficients, 1))
