"""Decides what "no change" means for a sequence: whether it is periodic, and whether it is autocorrelated."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphcpm.monitor.offline.jumps import find_jumps
from graphcpm.monitor.offline.measurements import Measurements
from graphcpm.monitor.online.dependence import dependence_score, fit_autoregressions, lag_means
from graphcpm.monitor.online.rhythm import find_period
from graphcpm.monitor.statistics.permutations import centred_kernel
from graphcpm.monitor.statistics.residuals import residual_distances
from graphcpm.monitor.statistics.similarity import energy_kernel, quick_bandwidth

# In standard errors. It is low because assuming dependence wrongly only costs a little power, while missing it
# gives false changes.
_DEPENDENCE_BAR = 2.0
_PERIOD_ERROR = 0.03  # relative error of `find_period` on a smooth rhythm, since it looks only two cycles ahead
_NEAR_LAGS = 32  # covers every lag that the autoregression's fit reads


class Assumption(NamedTuple):
    """The default is the paper's: graphs are independent and identically distributed."""

    period: int | None = None
    coefficients: tuple[tuple[float, ...], ...] = ()
    """The autoregression's coefficients for each view. Empty if the graphs are independent."""

    @property
    def lags(self) -> int:
        return len(self.coefficients[0]) if self.coefficients else 0

    @property
    def name(self) -> str:
        if self.coefficients:
            return "periodic-dependent" if self.period else "dependent"
        return "periodic" if self.period else "independent"


def without_rhythm(distances: np.ndarray, period: int | None) -> np.ndarray:
    return residual_distances(distances, period, np.empty(0)) if period else distances


def detect_period(measured: Measurements) -> int | None:
    """The longest period that repeats three times in the sequence: a week rather than a day, if weekends differ."""
    _, matrices = measured.stretch_around(0)
    period = None
    while True:
        found = [_longer_period(without_rhythm(distances, period), period or 1) for distances in matrices]
        if not any(found):
            return period
        period = min(filter(None, found))


def _longer_period(distances: np.ndarray, known: int) -> int | None:
    """A multiple of the `known` period. A large change hides a rhythm, so each half is searched as well."""
    half = len(distances) // 2
    for part in (slice(None), slice(half), slice(half, None)):
        block = np.ascontiguousarray(distances[part, part])
        similarity, _ = energy_kernel(block, quick_bandwidth(block))
        if rough := find_period(similarity):
            reach = 1 + round(rough * _PERIOD_ERROR)
            near = [cycle for cycle in range(max(rough - reach, 2 * known), rough + reach + 1) if cycle % known == 0]
            return _best_period(similarity, near) if near else None
    return None


def _best_period(similarity: np.ndarray, periods: Sequence[int]) -> int:
    """The period whose same-phase graphs are most similar. It must be exact, since an error grows with each cycle."""
    count = len(similarity)
    means, pairs = lag_means(similarity, count - 1), count - np.arange(count)
    return max(periods, key=lambda period: np.average(means[period::period], weights=pairs[period::period]))


class DependenceEstimator:
    """Estimates serial dependence in every view, and also along the direction of the strongest suspected change.

    One slow component among many fast ones hardly shows in the distances, yet it causes false changes along its own
    direction. The methods take the suspected changes as `splits`, since a step would otherwise look like dependence.
    """

    def __init__(self, measured: Measurements, period: int | None, strongest: int, view: str) -> None:
        self._start, matrices = measured.stretch_around(strongest)
        self._matrices = [without_rhythm(distances, period) for distances in matrices]
        self._strongest_view = self._matrices[measured.views.index(view)]
        self._along_change = _along_change(self._strongest_view, strongest - self._start)

    def is_evident(self, splits: Sequence[int]) -> bool:
        breaks = [split - self._start for split in splits]
        return any(
            dependence_score(distances, quick_bandwidth(distances), breaks) >= _DEPENDENCE_BAR
            for distances in (*self._matrices, self._along_change)
        )

    def jumps(self, margin: int, alpha: float) -> tuple[list[int], float]:
        splits, p_value = find_jumps(self._strongest_view, margin, alpha)
        return [self._start + split for split in splits], p_value

    def coefficients(self, splits: Sequence[int]) -> tuple[tuple[float, ...], ...]:
        regimes = np.searchsorted(splits, self._start + np.arange(len(self._matrices[0])), side="right")
        regimes -= regimes[0]
        # Both ways of removing the changes can underestimate dependence: the first if a false change is one large move
        # of a single number, the second if there are many false changes. So each view gets the more persistent fit.
        fits = [
            fit_autoregressions([hide(distances, regimes) for distances in self._matrices])
            for hide in (_without_pairs_across, _without_regime_means)
        ]
        chosen = [max(of_view, key=sum) for of_view in zip(*fits, strict=True)]
        # Choosing this direction biases its persistence upwards, so three standard errors are subtracted.
        (along,) = fit_autoregressions([_without_regime_means(self._along_change, regimes)])
        least = sum(along) - 3 / np.sqrt(len(regimes))
        return tuple((own[0] + max(least - sum(own), 0.0), *own[1:]) for own in chosen)


def _along_change(distances: np.ndarray, split: int) -> np.ndarray:
    """Distances between the graphs' projections on the line from the mean before the split to the mean after it."""
    squares = np.square(distances, dtype=float)
    positions = squares[:, :split].mean(axis=1) - squares[:, split:].mean(axis=1)
    positions = (positions / (np.abs(positions).max() or 1.0)).astype(np.float32)
    return np.abs(positions[:, None] - positions)


def _without_pairs_across(distances: np.ndarray, regimes: np.ndarray) -> np.ndarray:
    """Graphs a few steps apart but in different regimes get the distance that is usual within regimes."""
    result, usual = distances.copy(), 0.0
    for lag in range(1, min(_NEAR_LAGS, len(regimes) - 1) + 1):
        within = regimes[lag:] == regimes[:-lag]
        if within.any():
            usual = np.sqrt(np.mean(np.square(distances.diagonal(lag)[within], dtype=float)))
        across = np.flatnonzero(~within)
        result[across, across + lag] = result[across + lag, across] = usual
    return result


def _without_regime_means(distances: np.ndarray, regimes: np.ndarray) -> np.ndarray:
    """Centres each regime, which removes a true step. At a false change it adds one, and so overstates dependence."""
    products = centred_kernel(distances**2, regimes)
    norms = products.diagonal() / 2
    return np.sqrt(np.maximum(norms[:, None] + norms - products, 0))
