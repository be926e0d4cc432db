"""The test of the whole graph, which a window takes after every graph."""

from typing import NamedTuple

from graphcpm.monitor.online.calibration import calibrated_evidence
from graphcpm.monitor.online.locate import Located, locate
from graphcpm.monitor.online.memory import Memory
from graphcpm.monitor.online.screening import postpone_test, promising_views
from graphcpm.monitor.online.vetoes import evidence_after_vetoes
from graphcpm.monitor.online.window import Window
from graphcpm.monitor.statistics.dating import effect_size, looks_like_step

_FORECAST_LAG = 12  # graphs that the forecasts may take to show a change, besides as long again as they have shown it
_SLOW = 20  # graphs; creep is slower than this even in a series with 1% of noise


class Forecasts(NamedTuple):
    """What the local tests know of a stream, from far more graphs than the window holds."""

    moves_by_itself: bool
    """A total has a rhythm, or wanders."""
    departed_for: int
    """Graphs for which the edges, taken together, have been away from their forecasts; 0 unless that is clear."""


def look_for_change(window: Window, memory: Memory, threshold: float, forecasts: Forecasts | None) -> Located | None:
    """A change that passes the exact test and, unless the graphs seem independent, the checks that allow for that.

    If the stream moves by itself, its edges must also have left their forecasts, and at about the time of the change.
    """
    settings, stop, oldest = window.settings, window.stop, 0
    memory.evidence = 0.0
    if forecasts and memory.moving:
        if not forecasts.departed_for:
            return None
        oldest = stop - 2 * forecasts.departed_for - _FORECAST_LAG
    if not (views := promising_views(window, memory, threshold)):
        return None
    if settings.dependence == "ignore":
        evidence = calibrated_evidence(window, views, threshold)
    else:
        evidence = evidence_after_vetoes(window, memory, views, threshold)
    if evidence.log_value < threshold:
        memory.evidence = evidence.log_value
        return None
    first = window.first_tested
    earliest, latest = (stop - evidence.newer, stop - evidence.newer) if evidence.sudden else (first + 1, stop)
    located = locate(window, evidence, first, stop, earliest, latest)
    # The local tests report creep, as a notice. So a change that was slow to show waits until it is plainly a step.
    may_be_creep = forecasts and stop - located.dating.split >= _SLOW and not looks_like_step(*located.witness)
    if located.dating.latest < oldest or (may_be_creep and settings.dependence == "auto"):
        postpone_test(window, memory, stop - located.dating.latest)
        return None
    memory.evidence = evidence.log_value
    finding, least = located.finding, settings.min_effect
    return None if least and effect_size(finding.distances, finding.split, finding.period) < least else located
