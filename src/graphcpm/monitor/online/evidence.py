"""Weighs the evidence for a change, over all splits, views and kinds of change at once."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphcpm.monitor.online.walk import walk
from graphcpm.monitor.statistics.similarity import moments
from graphcpm.monitor.statistics.statistic import ViewKernel

_STAKE = 3
FEWEST_NEWER = 3  # so that no odd graph or two can raise an alert


class Evidence(NamedTuple):
    log_value: float = 0.0
    """Minus the log of a p-value that holds over all splits."""
    newer: int = 0
    """How many graphs lay after the split at which the evidence peaked."""
    kernels: Sequence[ViewKernel] = ()
    """The one that gave the most evidence comes first."""


def weigh(kernels: Sequence[ViewKernel], views: int, bettors: np.ndarray, period: int = 1) -> Evidence:
    """Each of `views` views has an equal stake; one that was screened out contributes zero."""
    used, paths = [], []
    for kernel in kernels:
        diagonal, deviation = moments(kernel.similarity)
        depth = len(kernel.similarity) - 2
        if deviation > 1e-6 * diagonal > 0 and depth >= FEWEST_NEWER:
            scaled = bettors[:, :_STAKE] * (deviation, deviation**2 / diagonal, 1)
            used.append(kernel)
            paths.append(walk(kernel.similarity, kernel.remoteness, scaled, period, depth) @ bettors[:, _STAKE])
    if not used:
        return Evidence()
    total = sum(paths[1:], paths[0]) / views
    newer = FEWEST_NEWER + int(total[FEWEST_NEWER:].argmax())
    order = sorted(range(len(used)), key=lambda position: -paths[position][newer])
    return Evidence(math.log(max(total[newer], 1.0)), newer, [used[position] for position in order])
