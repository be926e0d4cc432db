"""Decides after every graph, in O(window), which views are worth a walk. Skipping one cannot add a false alarm."""

from collections.abc import Sequence

import numpy as np

from graphcpm.monitor.compiled import kernel
from graphcpm.monitor.online.calibration import USUAL_GAIN
from graphcpm.monitor.online.memory import Memory
from graphcpm.monitor.online.serial import (
    STRONG_PERSISTENCE,
    YOUNG,
    is_serial,
    persistence,
    residual_model,
)
from graphcpm.monitor.online.window import Window
from graphcpm.monitor.statistics.residual_screen import SPANS

FEWEST_TESTED = 8  # graphs; fewer have too few orders to give much evidence
AFTER_STEP, _BEFORE_STEP = 4, 8  # graphs; enough that a short burst is no step, and too few for a drift to get far
_RETEST = 16  # a vetoed change is tested again once it is older by one part in this many, which bounds the added delay
_SHARE = 0.7  # of the threshold; the residuals' screen seldom shows less when a walk passes


def promising_views(window: Window, memory: Memory, threshold: float) -> Sequence[int]:
    """The views in which a walk might reach the threshold."""
    views, held, period = range(len(window.caches)), window.caches[0].held, window.settings.period
    if held < FEWEST_TESTED:
        return ()
    if window.stop < memory.next_test:
        if not has_stepped(window, views):
            return ()
    elif held > YOUNG and (period or is_serial(window, memory)) and not _residuals_promise(window, memory, threshold):
        return ()
    if period:  # the running sums know nothing of phases
        return views
    # The screen overrates the evidence in a long window. In a short one it may underrate it, and walks are cheap.
    bar = threshold / 2 if held <= YOUNG else threshold - USUAL_GAIN + window.statistic.screen_margin
    return [view for view in views if window.statistic.screen(window, view) >= bar]


def postpone_test(window: Window, memory: Memory, age: int) -> None:
    """After the veto of a change that is `age` graphs old, spare the walks that would only end in the same veto."""
    memory.next_test = window.stop + age // _RETEST


def _residuals_promise(window: Window, memory: Memory, threshold: float) -> bool:
    views = len(window.caches)
    if memory.averaged_until == window.stop:  # this graph has passed the screen, and is tested again after a new fit
        return True
    # Under strong persistence a step leaves only one odd residual, so the graphs themselves are looked at.
    if persistence(memory) >= STRONG_PERSISTENCE and has_stepped(window, range(views)):
        return True
    if len(memory.averages) != views * 2 * SPANS.nbytes:
        memory.averages, memory.averaged_until = bytearray(views * 2 * SPANS.nbytes), 0
    averages = np.ndarray((views, 2, len(SPANS)), float, memory.averages)
    since, memory.averaged_until = max(memory.averaged_until, window.first_tested), window.stop
    period, coefficients = residual_model(window, memory)
    screen = window.statistic.screen_residuals
    best = max([screen(window, view, period, coefficients[view], since, averages[view]) for view in range(views)])
    return best >= _SHARE * (threshold if is_serial(window, memory) else threshold - USUAL_GAIN)


def has_stepped(window: Window, views: Sequence[int]) -> bool:
    """Whether the newest few graphs lie twice as far from those just before as these do from each other."""
    first = max(window.stop - AFTER_STEP - _BEFORE_STEP, window.first)
    return any(_has_stepped(window.caches[view].matrix, first, window.stop) for view in views)


@kernel
def _has_stepped(matrix: np.ndarray, first: int, stop: int) -> bool:
    split, within, across = stop - AFTER_STEP, 0.0, np.inf
    slots = np.arange(first, stop) % len(matrix)
    for older in slots[: split - first]:
        for place, slot in enumerate(slots):
            if first + place < split:
                within += matrix[older, slot]
            else:
                across = min(across, matrix[older, slot])
    return across > 2 * within / (split - first) ** 2
