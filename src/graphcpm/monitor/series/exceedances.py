"""How near each series has come to its thresholds."""

import math
from typing import NamedTuple

import numpy as np

from graphcpm.monitor.series import tails
from graphcpm.monitor.series.elements import TOTAL_SLOT
from graphcpm.monitor.series.learning import NOISE_MEMORY
from graphcpm.monitor.series.state import FREE, JUMP, SILENCE, TESTS
from graphcpm.monitor.series.table import SeriesTable


class Exceedances(NamedTuple):
    """An entry for each slot of a table, about the test that came nearest to its threshold."""

    margin: np.ndarray
    """The size of the score over the threshold, so that 1 passes."""
    score: np.ndarray
    test: np.ndarray


def exceedances(table: SeriesTable, index: int, log_rarity: float) -> Exceedances:
    scores = np.stack([table.field("score", test) for test in range(TESTS)]).astype(float)
    thresholds = tails.thresholds_by_slot(table.blocks, table.young(index), table.thresholds)[:, : table.count]
    scores[SILENCE] = -np.abs(scores[SILENCE])  # its sign only chose the threshold
    margins = np.abs(scores) / thresholds * ((table.field("status") == FREE) & (table.field("muted") == 0))
    margins[:SILENCE] *= _beyond_chance(
        table, scores[JUMP], min(log_rarity, math.log(index) + tails.FARTHEST_REACH + 1)
    )
    if abs(lasting := table.lasting.margin) > margins[-1, TOTAL_SLOT]:
        margins[-1, TOTAL_SLOT], scores[-1, TOTAL_SLOT] = abs(lasting), lasting
    best = margins.argmax(axis=0), np.arange(table.count)
    return Exceedances(margins[best], scores[best], best[0])


def _beyond_chance(table: SeriesTable, jumps: np.ndarray, log_rarity: float) -> np.ndarray:
    """A series that has lone spikes will now and then have two in a row. Its run must be longer than they explain.

    How often it spikes this far is bounded by Markov's inequality on the fourth moment of its spikes. The largest
    is kept apart, or it would count as many. A series is taken to spike at least as often as those of its table,
    but only upwards, as traffic and latencies do.
    """
    power, ages = jumps**4 + 1e-9, np.minimum(table.field("age") + 1, NOISE_MEMORY)
    top, moment, spikes = (table.field(name) for name in ("top_spike", "spike_moment", "spikes"))
    own = np.minimum(np.minimum(top / power, 1) + moment / power, spikes) / ages
    pooled = np.minimum((top.sum() + moment.sum()) / power, spikes.sum()) / ages.sum()
    pooled *= (jumps > 0) | (table.quantity.scale == "linear")
    rivals = table.count - np.searchsorted(np.sort(top), power / 16)  # with spikes half as far
    chance = np.maximum(own, pooled) ** np.maximum(table.field("run") + 1, 2)
    return np.maximum(rivals, 1) * chance <= math.exp(-log_rarity)
