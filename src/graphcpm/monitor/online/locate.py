"""Turns evidence into a dated change."""

from typing import NamedTuple

import numpy as np

from graphcpm.monitor.events import Finding
from graphcpm.monitor.online.evidence import Evidence
from graphcpm.monitor.online.window import Window
from graphcpm.monitor.statistics.dating import Dating, blend, date_change, split_statistics, witness


class Located(NamedTuple):
    finding: Finding
    dating: Dating
    """As indices of the stream."""
    log_evidence: float
    witness: tuple[np.ndarray, np.ndarray]
    """Each graph's position along the direction of change, before it and after."""


def rough_split(evidence: Evidence) -> int:
    """Where the capital peaked, or a later split if the statistic is largest there.

    When the two sides lie far apart, the capital may go on rising for a few graphs after the walk passes the change.
    """
    similarity = evidence.kernels[0].similarity
    peak = len(similarity) - evidence.newer
    statistics = split_statistics(similarity)
    sharpest = peak + int(statistics[peak:-1].argmax())
    return sharpest if statistics[sharpest] >= statistics.max() else peak


def locate(window: Window, evidence: Evidence, first: int, stop: int, earliest: int, latest: int) -> Located:
    """Date a change between two indices. The evidence is on graphs up to `stop`; those from `first` describe it."""
    count = len(evidence.kernels[0].similarity)
    offset = stop - count
    highest = max(min(latest - offset, count - 2), 1)
    lowest = min(max(earliest - offset, 1), highest)
    kernels = [one.similarity for one in evidence.kernels]
    if window.statistic.sees_spread:
        kernels += [np.outer(one.remoteness, one.remoteness) for one in evidence.kernels]
    rough = min(max(rough_split(evidence), lowest), highest)
    blended = blend(kernels, rough)
    positions = date_change(blended, lowest, highest, recent=True)
    dating = Dating(*(offset + position for position in positions))
    view, first = evidence.kernels[0].view, min(first, offset)
    finding = Finding(
        graphs=window.graphs(first, stop),
        split=dating.split - first,
        first_index=first,
        encoder=window.encoder,
        view=window.plan.views[view],
        distances=window.distances(view, first, stop),
        points=window.points(view, first, stop),
        period=window.settings.period,
        times=[window.time(index) for index in range(first, stop)],
    )
    return Located(finding, dating, evidence.log_value, witness(blended, positions.split))
