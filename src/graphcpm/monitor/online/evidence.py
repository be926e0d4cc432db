"""Weighs the evidence for a change, over all splits, views and kinds of change at once."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphcpm.monitor.online.walk import walk
from graphcpm.monitor.online.window import Window
from graphcpm.monitor.statistics.similarity import moments
from graphcpm.monitor.statistics.statistic import ViewKernel

STAKE = 3  # the column of a bettor's share of the first capital
FEWEST_NEWER = 2  # graphs after a split: one odd graph is no change


class Evidence(NamedTuple):
    log_value: float = 0.0
    """Minus the log of a p-value that holds over all splits."""
    newer: int = 0
    """How many graphs lay after the split at which the evidence peaked."""
    kernels: Sequence[ViewKernel] = ()
    """The one that gave the most evidence comes first."""
    sudden: bool = False
    """The change is a step just before the `newer` graphs. In a stream that drifts, other splits may score higher."""


def scaled_bettors(similarity: np.ndarray, bettors: np.ndarray) -> np.ndarray | None:
    """The bettors in the units of this kernel, without their stakes. None if the graphs do not differ."""
    diagonal, deviation = moments(similarity)
    return bettors[:, :STAKE] * (deviation, deviation**2 / diagonal, 1) if deviation > 1e-6 * diagonal > 0 else None


def weigh(kernels: Sequence[ViewKernel], views: int, bettors: np.ndarray, period: int = 1) -> Evidence:
    """The peak of the average capital, whose inverse is a p-value by Ville's inequality.

    Each of `views` views has an equal stake. One that was screened out contributes zero.
    """
    used, paths = [], []
    for kernel in kernels:
        depth = len(kernel.similarity) - 2
        if depth >= FEWEST_NEWER and (scaled := scaled_bettors(kernel.similarity, bettors)) is not None:
            used.append(kernel)
            paths.append(walk(kernel.similarity, kernel.remoteness, scaled, period, depth) @ bettors[:, STAKE])
    if not used:
        return Evidence()
    total = sum(paths[1:], paths[0]) / views
    newer = FEWEST_NEWER + int(total[FEWEST_NEWER:].argmax())
    order = sorted(range(len(used)), key=lambda position: -paths[position][newer])
    return Evidence(math.log(max(total[newer], 1.0)), newer, [used[position] for position in order])


def exact_evidence(window: Window, views: Sequence[int], first: int, stop: int) -> Evidence:
    """Valid if the graphs, or with a period those of each phase, are independent and identically distributed."""
    period = window.settings.period or 1
    kernels = [window.statistic.kernel(window, view, first, stop, period) for view in views]
    return weigh(kernels, len(window.caches), window.statistic.bettors, period)
