"""μ-CPM without permutations."""

import numpy as np


def asymptotic_p_values(statistics: np.ndarray, dimension: int, phases: int, margin: int) -> np.ndarray:
    """For each split, the chance that any split reaches its statistic, were the points normal.

    `statistics` are under the covariance of all graphs. Each is turned into the χ² value with the same tail. The
    chance that the χ² process crosses that value follows James, James and Siegmund.
    """
    from scipy import special, stats  # slow to import, and seldom needed

    count = len(statistics)
    freedom = count - phases - dimension
    if freedom <= 0:
        return np.ones(count)
    tails = special.betaincc(dimension / 2, freedom / 2, np.clip(statistics / count, 0, 1))
    levels = np.geomspace(dimension, stats.chi2.isf(1e-300, dimension), 400)
    splits = np.arange(margin, count - margin)
    steps = count / (splits * (count - splits))
    crossings = np.zeros(len(levels))
    for place, level in enumerate(levels):
        drift = 1 - (dimension - 1) / level
        half = np.sqrt(level * steps) * drift / 2
        # The process is seen only at whole splits, and so misses some crossings.
        seen = (
            (special.ndtr(half) - 0.5)
            / half
            / (half * special.ndtr(half) + np.exp(-(half**2) / 2) / np.sqrt(2 * np.pi))
        )
        crossings[place] = level * drift * (steps * seen).sum()
    overall = stats.chi2.sf(levels, dimension) + crossings * stats.chi2.pdf(levels, dimension)
    overall = np.maximum.accumulate(np.minimum(overall, 1)[::-1])[::-1]
    return np.exp(np.interp(stats.chi2.isf(tails, dimension), levels, np.log(overall), left=0.0))
