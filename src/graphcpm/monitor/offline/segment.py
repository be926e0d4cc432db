"""A part of the sequence that is tested for one more change."""

from collections.abc import Iterator

import numpy as np

from graphcpm.monitor.offline.assumption import Assumption
from graphcpm.monitor.offline.measurements import Measurements
from graphcpm.monitor.statistics.permutations import given_order, phases_of, random_orders
from graphcpm.monitor.statistics.statistic import Projection, Statistic

# Statistics are rounded to one part in this many of their mean, so that floating-point error cannot break a tie.
_RESOLUTION = 1e4


def projections(
    measured: Measurements, statistic: Statistic, assumption: Assumption, start: int, stop: int
) -> Iterator[Projection]:
    """Under dependence the projections hold residuals, so they omit the first `assumption.lags` graphs."""
    phases = phases_of(np.arange(start + assumption.lags, stop), assumption.period)
    for position, view in enumerate(measured.views):
        coefficients = np.array(assumption.coefficients[position] if assumption.lags else ())
        data = (
            measured.points[view][start:stop]
            if statistic.on_points
            else measured.distances[view][start:stop, start:stop]
        )
        yield from statistic.projections(view, data, phases, assumption.period, coefficients)


def rank_among(peaks: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Ranks values among one projection's peaks, so that projections can be compared. Size breaks ties."""
    sizes = (np.maximum(values, peaks.min()) - peaks.mean()) / (peaks.std() or 1.0)
    return np.searchsorted(np.sort(peaks), values) + sizes / (2 + 2 * np.abs(sizes))


class Segment:
    """The graphs from `start` to before `stop`, with their statistics in the given order and in random ones.

    `statistics` has a row for each projection, and an entry for each split. `peaks` has a row for each projection
    too: the largest statistic of the given order, then that of each random order drawn so far.
    """

    def __init__(
        self,
        measured: Measurements,
        statistic: Statistic,
        assumption: Assumption,
        margin: int,
        start: int,
        stop: int,
        seed: int,
    ) -> None:
        self.start, self.stop = start, stop
        self.projections = list(projections(measured, statistic, assumption, start, stop))
        self._margin = max(margin - assumption.lags, 1)  # the graphs that have no residual count towards the margin
        self._phases = phases_of(np.arange(start + assumption.lags, stop), assumption.period)
        self._rng = np.random.default_rng([seed, start, stop])
        self._units = np.array([[projection.typical() or 1.0] for projection in self.projections])
        self.statistics = np.full((len(self.projections), stop - start), -np.inf)
        for row, projection in zip(self.statistics, self.projections, strict=True):
            row[assumption.lags :] = projection.statistic(projection.data, given_order(len(self._phases)), self._margin)
        self.statistics[:, stop - start - margin + 1 :] = -np.inf
        self.peaks = self.rounded(self.statistics).max(axis=1, keepdims=True)
        self._ranks: dict[int, tuple[int, np.ndarray]] = {}

    def rounded(self, statistics: np.ndarray) -> np.ndarray:
        return np.round(statistics / self._units * _RESOLUTION)

    def draw(self, draws: int) -> np.ndarray:
        """`peaks` for the given order and this many random ones."""
        if (missing := draws + 1 - self.peaks.shape[1]) > 0:
            orders = random_orders(self._phases, missing, len(self._phases), self._rng)
            peaks = [
                projection.statistic(projection.data, orders, self._margin).max(axis=1)
                for projection in self.projections
            ]
            self.peaks = np.hstack([self.peaks, self.rounded(np.array(peaks))])
        return self.peaks[:, : draws + 1]

    def best_ranks(self, draws: int) -> tuple[int, np.ndarray]:
        """The projection in which the given order ranks highest, and each order's highest rank in any projection.

        Every round of the search asks every segment again, so the result is cached.
        """
        if draws not in self._ranks:
            ranks = np.array([rank_among(peaks, peaks) for peaks in self.draw(draws)])
            self._ranks[draws] = int(ranks[:, 0].argmax()), ranks.max(axis=0)
        return self._ranks[draws]
