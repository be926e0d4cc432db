"""Tests a total for a shift that lasts.

A total has no common load to be judged against, so every passing swing, such as a rainy day, widens its noise. This
test takes the smallest departure among three long blocks in a row, to which a swing of one or two blocks adds nothing.
"""

import msgspec
import numpy as np

from graphcpm.monitor.series.tails import normal_threshold

STEP = 6
"""Graphs between two tests."""
_BLOCK = 4  # steps; three blocks then leave a fourth in the history to date them by
BLOCK_GRAPHS = _BLOCK * STEP
"""The test needs blocks of a day or more, over which the errors of the daily forecast cancel."""
_BLOCKS, _BASELINE_BLOCKS, _FEWEST_BASELINE_BLOCKS = 3, 11, 7  # the median of those outlasts a swing of three
_FEWEST, _MOST = 64, 1024  # earlier tests that a threshold is taken from
_SMALLEST = 0.05  # as a logarithm; the running sums find smaller shifts in a total that is so steady


class LastingShift(msgspec.Struct):
    sums: list[tuple[float, float]] = []
    """Of the values and of their seasonal forecasts, in each of the latest steps."""
    departures: list[tuple[float, float]] = []
    """At each earlier test, the size of the newest block's departure, and that of the smallest of the three."""
    margin: float = 0.0
    """The latest departure over its threshold, with its sign."""

    def update(self, value: float, seasonal: float, unit: float, log_rarity: float) -> None:
        """Takes the sums over one step."""
        self.sums, self.margin = [*self.sums[1 - _BLOCK * (_BLOCKS + _BASELINE_BLOCKS) :], (value, seasonal)], 0.0
        if len(self.sums) < _BLOCK * (_BLOCKS + _FEWEST_BASELINE_BLOCKS):
            return
        blocks = (
            np.array(self.sums[len(self.sums) % _BLOCK :]).reshape(-1, _BLOCK, 2).sum(axis=1) + _BLOCK * STEP * unit
        )
        ratios = np.log(blocks[:, 0] / blocks[:, 1]).tolist()
        baseline = sorted(ratios[:-_BLOCKS])[(len(ratios) - _BLOCKS) // 2]
        newest = [ratio - baseline for ratio in ratios[-_BLOCKS:]]
        smallest = max(min(newest), 0.0) + min(max(newest), 0.0)
        if abs(smallest) > _SMALLEST and len(earlier := self.departures[: -_BLOCK * _BLOCKS]) >= _FEWEST:
            single, lasting = np.array(earlier).T
            # The blocks may be independent, or move as one. Both quantiles are divided by those of a normal score.
            apart = normal_threshold(max(log_rarity, 3) / _BLOCKS + 1) * np.median(single) / 0.67
            together = normal_threshold(max(log_rarity, 3)) * np.quantile(lasting, 0.95) / 1.96
            self.margin = smallest / max(float(max(apart, together)) * (1 + _FEWEST / 2 / len(earlier)), _SMALLEST)
        self.departures.append((abs(newest[-1]), abs(smallest)))
        del self.departures[:-_MOST]

    def forget(self, graphs: int) -> None:
        """An incident has taken these latest graphs. After a lasting shift, the baseline is out of date as well."""
        del self.sums[0 if abs(self.margin) >= 1 else -graphs // STEP :]
        self.margin = 0.0
