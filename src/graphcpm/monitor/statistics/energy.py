"""The statistics that compare distances across a split with those on either side."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from graphcpm.monitor.statistics.dating import split_statistics
from graphcpm.monitor.statistics.permutations import centred_kernel, centred_points
from graphcpm.monitor.statistics.residuals import residual_distances, without_autocorrelation
from graphcpm.monitor.statistics.screen import screen
from graphcpm.monitor.statistics.similarity import bandwidth_of, energy_kernel, quick_bandwidth
from graphcpm.monitor.statistics.splits import divisive_statistics, energy_statistics, mean_statistics
from graphcpm.monitor.statistics.statistic import Projection, Recent, Statistic, ViewKernel

_NO_PULL = 1e30


def energy(distances: np.ndarray, split: int) -> float:
    """nm / (n + m) times the energy distance between the n graphs before the split and the m after it."""
    across, before, after = (
        block.mean(dtype=float)
        for block in (distances[:split, split:], distances[:split, :split], distances[split:, split:])
    )
    return float((2 * across - before - after) * split * (len(distances) - split) / len(distances))


class Energy(Statistic):
    """E-CPM."""

    online_name = offline_name = "e-cpm"

    def screen(self, recent: Recent, view: int) -> float:
        cache = recent.caches[view]
        shift, spread = screen(cache.sums, cache.held)
        return shift + spread * self.sees_spread

    def kernel(
        self, recent: Recent, view: int, first: int, stop: int, period: int = 1, coefficients: Sequence[float] = ()
    ) -> ViewKernel:
        distances, bandwidth = recent.caches[view].distances(first, stop), recent.caches[view].bandwidth
        if period > 1 or coefficients:
            distances = residual_distances(distances, period, np.array(coefficients, float))
            bandwidth = quick_bandwidth(distances)
        similarity, remoteness = energy_kernel(distances, bandwidth)
        if period > 1:
            phases = np.arange(len(remoteness)) % period
            remoteness -= (np.bincount(phases, remoteness) / np.bincount(phases))[phases]
        return ViewKernel(view, similarity, remoteness)

    def projections(
        self, view: str, data: np.ndarray, phases: np.ndarray, period: int | None, coefficients: np.ndarray
    ) -> Iterator[Projection]:
        similarity = centred_kernel(_residuals(data, period, coefficients), phases)
        statistic = divisive_statistics if self.searches_right_end else energy_statistics
        yield Projection(view, statistic, _decorrelated(similarity, phases) if len(coefficients) else similarity)

    def value(self, distances: np.ndarray, points: np.ndarray | None, split: int) -> float:
        return energy(distances, split)

    def dissimilarity(self, distances: np.ndarray) -> np.ndarray:
        return distances

    def bound_constant(self, distances: np.ndarray, before: int) -> float:
        """Twice the mean distance to the mean graph."""
        squares = (distances.astype(float) ** 2).mean(axis=1)
        return float(2 * np.sqrt(np.maximum(squares - squares.mean() / 2, 0)).mean())


class Divisive(Energy):
    """E-divisive. Online it is E-CPM, since a sliding window tries every right end in turn."""

    online_name = offline_name = "e-divisive"
    searches_right_end = True

    def bound_constant(self, distances: np.ndarray, before: int) -> float:
        count, spread = len(distances), super().bound_constant(distances, before)
        return spread * ((count - 1) / before + math.log(count)) * before * (count - before) / count


class EnergyAndSpread(Divisive):
    """The default: the energy statistic of bounded distances, and a test for changes of spread."""

    online_name = "e-cpm"
    # The stakes gave the least mean delay over shifts and changes of spread, from abrupt to faint, at equal rates.
    bettors = np.array(
        [
            (0.5, 0.5, 0, 0.04),
            (1, 1, 1.3, 0.19),
            (4, 1, 0, 0.36),
            (6, 1, 0.4, 0.19),
            (16, 1, 0, 0.06),
            (_NO_PULL, 1, 0.8, 0.08),
            (_NO_PULL, 1, -1, 0.08),
        ]
    )
    screen_margin = 1.0
    sees_spread = True

    def projections(
        self, view: str, data: np.ndarray, phases: np.ndarray, period: int | None, coefficients: np.ndarray
    ) -> Iterator[Projection]:
        distances = _residuals(data, period, coefficients)
        similarity, remoteness = energy_kernel(distances, bandwidth_of(distances))
        if period:
            similarity = centred_kernel(-similarity, phases)
        if len(coefficients):
            similarity = _decorrelated(similarity, phases)
        # The search over right ends finds episodes, but costs power on a change that lasts, so both are used.
        yield Projection(view, energy_statistics, similarity)
        yield Projection(view, divisive_statistics, similarity)
        yield Projection(view, mean_statistics, centred_points(remoteness[:, None], phases))


def _residuals(distances: np.ndarray, period: int | None, coefficients: np.ndarray) -> np.ndarray:
    distances = np.ascontiguousarray(distances)
    return residual_distances(distances, period or 1, coefficients) if len(coefficients) else distances


def _decorrelated(similarity: np.ndarray, phases: np.ndarray) -> np.ndarray:
    likeliest_split = int(split_statistics(similarity).argmax())
    return centred_kernel(-without_autocorrelation(similarity, likeliest_split), phases)
