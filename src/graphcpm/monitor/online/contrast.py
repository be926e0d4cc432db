"""Tells a step from the movement that a stream makes all the time."""

from collections.abc import Sequence

import numpy as np

from graphcpm.monitor.statistics.blocks import BlockSums

_REFERENCE = 3  # times as many graphs before a split as after it; more would add little precision, and more drift


def contrast_ratio(similarity: np.ndarray, split: int, breaks: Sequence[int]) -> float:
    """The energy distance across the split, over its root mean square across earlier splits of the same width.

    A drift or a rhythm makes those as large as this one. Splits near the `breaks`, which are known changes, are left
    out if a third of the splits remain. Infinite if too few graphs come before the split to tell.
    """
    after = min(len(similarity) - split, len(similarity) // 6, split // 3)
    before = min(_REFERENCE * after, max(after, split // 4))
    usual = np.arange(before, split - after + 1)
    if after < 2 or len(usual) < after:
        return np.inf
    gaps = np.array(breaks) - usual[:, None]
    calm = usual[((gaps >= after) | (gaps <= -before)).all(axis=1)]
    middles = np.append(calm if len(calm) >= len(usual) / 3 else usual, split)
    across, old, new = BlockSums(similarity - np.diag(similarity.diagonal())).around(
        middles - before, middles, middles + after
    )
    energy = old / (before * (before - 1)) + new / (after * (after - 1)) - 2 * across / (before * after)
    return float(energy[-1] / (np.sqrt(np.mean(energy[:-1] ** 2)) + 1e-300))


def is_return(distances: np.ndarray, change: int, split: int) -> bool:
    """Whether the graphs from `split` on are far more like those before `change` than like the ones in between."""

    def energy(one: slice, other: slice) -> float:
        within = (distances[side, side].sum() / max((n := len(distances[side])) * (n - 1), 1) for side in (one, other))
        return float(2 * distances[one, other].mean() - sum(within))

    old, between, new = slice(0, change), slice(change, split), slice(split, None)
    return energy(old, new) < 0.5 * min(energy(between, new), energy(old, between))
