"""A second look at a change, once more graphs have followed it."""

import numpy as np

from graphcpm.monitor.online.evidence import Evidence, exact_evidence
from graphcpm.monitor.online.locate import Located, locate
from graphcpm.monitor.online.memory import Change, Memory
from graphcpm.monitor.online.serial import is_serial
from graphcpm.monitor.online.vetoes import residual_evidence
from graphcpm.monitor.online.window import Window
from graphcpm.monitor.statistics.blocks import BlockSums


def best_end(similarity: np.ndarray, latest_split: int) -> int:
    """E-divisive's search over the right end: where the new regime, begun by `latest_split`, itself stops."""
    splits = np.arange(1, latest_split + 1)[:, None]
    ends = np.arange(latest_split + 1, len(similarity) + 1)
    across, before, after = BlockSums(similarity).around(0, splits, ends)
    old, new = splits, ends - splits
    statistics = (before / old**2 + after / new**2 - 2 * across / (old * new)) * old * new / ends
    return int(ends[statistics.max(axis=0).argmax()])


def look_again(window: Window, memory: Memory, change: Change, stop: int) -> Located | None:
    """Date the change again from the graphs before `stop`. None if too few around it are left in the window."""
    first = max(memory.revision_from, window.first)
    if not first < change.index < stop - 1:
        return None

    def evidence_up_to(end: int) -> Evidence:
        views = range(len(window.caches))
        residual = Evidence()
        if is_serial(window, memory):
            residual = residual_evidence(window, memory, views, first, end)
        return residual if residual.kernels else exact_evidence(window, views, first, end)

    evidence = evidence_up_to(stop)
    if not evidence.kernels:
        return None
    earliest, latest = first + 1, min(change.detected_index, stop - 1)
    if is_serial(window, memory):  # such a stream wanders, so a far date would belong to another of its moves
        reach = change.interval_width + 1
        earliest, latest = max(earliest, change.index - reach), min(latest, change.index + reach)
    similarity = evidence.kernels[0].similarity
    offset = stop - len(similarity)
    # A shorter stretch is taken only if it shows the change better, since the search is blind to changes of spread.
    end = offset + best_end(similarity, latest - offset) if latest > offset else stop
    if end < stop and (shorter := evidence_up_to(end)).log_value > evidence.log_value + 1:
        evidence, stop = shorter, end
    return locate(window, evidence, first, stop, earliest, latest)
