"""Chooses which graphs to compare on each side of a change. Their number is limited, to bound the work."""

from typing import NamedTuple

import numpy as np

from graphcpm.monitor.events import Finding

MOST_GRAPHS = 192
"""On each side of the change."""
_MOST_ELEMENTS = 500_000
_FEWEST_BEFORE, _FEWEST_AFTER = 8, 4


class Selection(NamedTuple):
    rows: np.ndarray
    """Ascending positions in the finding's graphs."""
    split: int
    """How many of `rows` lie before the change."""
    phases: np.ndarray | None = None
    """Each row's position within the period, if the feed has one."""


def select(finding: Finding, most: int = MOST_GRAPHS) -> Selection:
    """The graphs nearest the change. With a period, both sides hold the same phases in the same proportions."""
    split, period = finding.split, finding.period
    near = finding.graphs[max(split - most, 0) : split + most]
    largest = max(len(graph.ids) + len(graph.edges) for graph in near)
    affordable = min(most, _MOST_ELEMENTS // max(largest, 1))
    before, after = max(affordable, _FEWEST_BEFORE), min(max(affordable, _FEWEST_AFTER), len(finding.graphs) - split)
    if not period or split < period:
        return Selection(np.arange(max(split - before, 0), split + after), min(split, before))
    after = after - after % period if after >= period and 4 * period <= before else min(after, period, before // 4)
    cycle = split + np.arange(min(after, period))
    cycles_back = np.arange(min(split // period, before // len(cycle)), 0, -1)
    earlier = (cycle - period * cycles_back[:, None]).ravel()
    rows = np.concatenate([earlier, split + np.arange(after)])
    return Selection(rows, len(earlier), (rows - split) % period)
