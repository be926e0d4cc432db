"""What is kept about each series, laid out so that the compiler can work on many series at once."""

from typing import Any

import numpy as np

LANES = 64
"""Series in a block. Within a block each field is an array of its own, at a fixed offset."""
HISTORY = 96
"""Graphs for which each series keeps its values and seasonal forecasts."""
MEAN_MEMORY = 512
"""Graphs that a long-run mean remembers."""

STAGES = 5
LOAD, DAY, WEEK, RECENT, LATEST = range(STAGES)
MEMORIES = (3.0, 9.0, 27.0, 81.0, 243.0)
"""Of the running sums, in graphs. Each of the first three is tested against the one that is nine times as long."""
SUMS = len(MEMORIES)
TESTS = 6
JUMP, RUN, SILENCE, FIRST_SUM = range(4)
"""The tests: for a jump, for a run, for silence, and one for each of the three shortest running sums."""

FREE, HELD, SCHEDULED, COVERED = 0.0, 1.0, 2.0, 3.0
"""Values of `status`. A series in an incident is held: it raises no alert, and does not learn the incident. A
scheduled one is held too, but learns its rhythm. An edge is covered while one of its nodes is held."""

SHARED = 10
UNIT, PRIOR, DAY_LOAD, SMALLEST, ESTABLISHED, WEEK_LOAD, HOUR_LOAD, LOAD_NOW, MEAN_LOAD, CLUMPING = range(SHARED)
"""Positions among the numbers that a table's series share.

- `UNIT` is the size of one count of an amount, `PRIOR` the variance that a series starts with, and `SMALLEST` the least
  noise of a level. `ESTABLISHED` is 1 once the stream is old enough that a new series can be judged by the others.
- The loads are the usual ones at this time of day, at this hour of the week and at this hour of the day; the current
  one; and the long-run mean. A table of levels has their logarithms.
- `CLUMPING` is how much the typical amount wanders, among those that are sometimes absent.
"""
BASKET, LINK = LOAD_NOW, MEAN_LOAD
"""A table of amounts has these instead: the sum of its parts' means, and the logarithm of the load's scale."""


def _fields(names: str, *shape: int) -> list[tuple[str, str, tuple[int, ...]]]:
    return [(name, "<f4", (*shape, LANES)) for name in names.split()]


BLOCK = np.dtype(
    _fields("in_use is_part")
    # Inputs for the current graph. `exposure` is the common load for an amount, the calls for errors, and the rows
    # for a level. `day` and `week` are the seasonal profiles at this time, and `day_in_hour` is the mean of the daily
    # one over the weekly one's longer slot.
    + _fields("value observed exposure day week day_in_hour")
    # Observations so far, and long-run means: of the value, the exposure, what noise grows with, and being present.
    + _fields("age mean mean_exposure mean_size presence")
    # Each stage of the forecast begins at `start`, and goes a share `weight` of the `step` that it proposes.
    # That share follows the regression coefficient `covariance / energy`.
    + _fields("start step weight covariance energy", STAGES)
    # The forecast before and after its last two stages; its standard deviation; the variance of an amount's
    # deviance; and how much noisier than usual this observation is.
    + _fields("seasonal forecast deviation noise inflation")
    + _fields("value_sum forecast_sum", SUMS)
    # Observations that said something about the noise, and each test's variance, newest square, score and peak.
    + _fields("information")
    + _fields("variance square score peak", TESTS)
    + _fields(
        "residual last_residual last_gap waiting_square run run_sum run_peak silence spikes top_spike spike_moment"
    )
    # Sums over the current slots of the profiles.
    + _fields("day_sum day_count week_sum week_count")
    # Of a held series: its incident, sums that give the incident's size, and the evidence and length of a recovery.
    + _fields("status muted incident held_value held_forecast recovery recovering")
    + _fields("creeping")
    # These carry nothing from one graph to the next.
    + _fields("discount learned rhythmic learning shift scratch")
)
Block = Any
"""One record of that type, inside a kernel."""


def blocks_for(series: int) -> int:
    return -(-series // LANES)
