"""Where in a window the change lies, and how large it is."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphcpm.monitor.compiled import vector_kernel
from graphcpm.monitor.statistics.residuals import residual_distances

_COVERAGE = 0.9
_TEMPER = 0.8  # allows for the direction of change being estimated
_AT_ALERT = 0.7  # on top of that: an alert comes when luck makes the newest graphs look more different than they are
_RAMPS = 32  # beginnings that are tried
_CLEARLY = 3.0  # log likelihood; a ramp is tested again and again, and now and then fits a step a little better
LARGEST_EFFECT = 1000.0


class Dating(NamedTuple):
    """Positions in the window of the first graph after the change."""

    split: int
    earliest: int
    latest: int


@vector_kernel
def split_statistics(similarity: np.ndarray) -> np.ndarray:
    """For a centred kernel, entry t compares the first t graphs with the rest. Entry 0 is 0."""
    count = len(similarity)
    statistics, block = np.zeros(count), 0.0
    for split in range(1, count):
        row, earlier = similarity[split - 1], 0.0
        for other in range(split - 1):
            earlier += row[other]
        block += 2 * earlier + row[split - 1]
        statistics[split] = block * count / (split * (count - split))
    return statistics


def date_change(similarity: np.ndarray, lowest: int = 1, highest: int | None = None, recent: bool = False) -> Dating:
    """The split with the largest statistic, and a 90% interval from its likelihood along the direction of change.

    `recent` is for a detector that has just alerted. It would probably have found a far older change before, so splits
    count for less once they are about twice as old as the best.
    """
    count = len(similarity)
    candidates = np.arange(lowest, count - 1 if highest is None else highest + 1)
    statistics = split_statistics(similarity)[candidates]
    split = int(candidates[statistics.argmax()])
    fits = _slope(similarity, split) * statistics
    if recent:
        fits = _AT_ALERT * fits - 2 * np.log1p(((count - candidates) / (2 * (count - split))) ** 2)
    return Dating(split, *interval_around(fits, candidates, int(statistics.argmax())))


def interval_around(log_likelihoods: np.ndarray, splits: np.ndarray, best: int) -> tuple[int, int]:
    """The splits that hold the middle 90% of the likelihood, widened to include the one at position `best`."""
    belief = np.exp(_TEMPER * (log_likelihoods - log_likelihoods.max()))
    earliest, latest = np.searchsorted(np.cumsum(belief) / belief.sum(), [(1 - _COVERAGE) / 2, (1 + _COVERAGE) / 2])
    return int(splits[min(earliest, best)]), int(splits[max(latest, best)])


def blend(kernels: Sequence[np.ndarray], split: int) -> np.ndarray:
    """One kernel from several, each weighted by how well it tells the two sides of a rough split apart."""
    slopes = np.array([_slope(kernel, split) for kernel in kernels])
    weights = (slopes / slopes.max() if slopes.any() else np.ones(len(kernels))).astype(np.float32)
    return sum(
        (weight * kernel for weight, kernel in zip(weights[1:], kernels[1:], strict=True)), weights[0] * kernels[0]
    )


def looks_like_step(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether a step between these values is clearly likelier than any ramp that is still rising or falling."""
    values = np.concatenate([before, after])
    values, count = values - values.mean(), len(values)
    ramps = np.maximum(np.arange(count) - np.linspace(0, count - 2, _RAMPS)[:, None], 0)
    ramps -= ramps.mean(axis=1, keepdims=True)
    by_ramp = values @ values - ((ramps @ values) ** 2 / (ramps**2).sum(axis=1)).max()
    by_step = len(before) * before.var() + len(after) * after.var()
    return bool(by_ramp >= by_step * (1 + 2 * _CLEARLY / count))


def _slope(similarity: np.ndarray, split: int) -> float:
    """The log likelihood that one unit of the statistic is worth, were the graphs normal along the change."""
    before, after = witness(similarity, split)
    gap = after.mean() - before.mean()
    return float(gap / max(before.var() + after.var(), 1e-6 * gap**2)) if gap > 0 else 0.0


def witness(similarity: np.ndarray, split: int) -> tuple[np.ndarray, np.ndarray]:
    """How much more each graph resembles the other graphs after the split than those before it."""
    count = len(similarity)
    late = np.arange(count) >= split
    own = similarity.diagonal()
    to_after = (similarity[:, split:].sum(axis=1, dtype=float) - own * late) / np.maximum(count - split - late, 1)
    to_before = (similarity[:, :split].sum(axis=1, dtype=float) - own * ~late) / np.maximum(split - ~late, 1)
    scores = to_after - to_before
    return scores[:split], scores[split:]


def effect_size(distances: np.ndarray, split: int, period: int | None = None) -> float:
    """How far the mean graph and the scatter around it moved, in units of the scatter before the change."""
    if period:
        distances = residual_distances(distances, period, np.empty(0))
    squares = distances.astype(float) ** 2
    across = squares[:split, split:].mean()
    before, after = (
        block.sum() / max(len(block) * (len(block) - 1), 1) / 2
        for block in (squares[:split, :split], squares[split:, split:])
    )
    moved = max(across - before - after, 0.0) + (np.sqrt(after) - np.sqrt(before)) ** 2
    return float(np.sqrt(moved / max(before, moved / LARGEST_EFFECT**2))) if moved else 0.0
