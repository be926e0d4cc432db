"""The test of the whole graph, which a window takes after every graph."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphcpm.monitor.online.calibration import VILLE_SHARE, capital_floor, game_of, sampled_p_value
from graphcpm.monitor.online.contrast import contrast_ratio
from graphcpm.monitor.online.evidence import Evidence, weigh
from graphcpm.monitor.online.locate import Located, locate, rough_split
from graphcpm.monitor.online.memory import Memory
from graphcpm.monitor.online.screening import FEWEST_TESTED, has_stepped, promising_views
from graphcpm.monitor.online.serial import (
    STRONG_PERSISTENCE,
    is_reviewed,
    is_serial,
    persistence,
    residual_model,
    review,
)
from graphcpm.monitor.online.window import Window
from graphcpm.monitor.statistics.dating import effect_size
from graphcpm.monitor.statistics.residuals import without_autocorrelation

_RETEST = 16  # a vetoed change is tested again once it is older by one part in this many
_FEWEST_RESIDUALS = 3  # after a split, since one odd graph makes two odd residuals
_LAG = 12  # graphs
_DISCOUNT = 0.3
_BEYOND_USUAL = 4.0  # a contrast ratio that a change passes with ease where the autoregression fits
_STEP = 20.0  # a contrast ratio that no smooth movement reaches


class Forecasts(NamedTuple):
    """What the local tests know of a stream, from far more graphs than the window holds."""

    moves_by_itself: bool
    """A total has a rhythm, or wanders."""
    departed_for: int
    """Graphs for which the edges, taken together, have been away from their forecasts; 0 unless that is clear."""


def look_for_change(window: Window, memory: Memory, threshold: float, forecasts: Forecasts | None) -> Located | None:
    """A change that passes the exact test and, unless the graphs seem independent, the checks that allow for that.

    Those checks can only veto an alert, so the proof for independent graphs stays whole.
    """
    settings, first = window.settings, window.first_tested
    memory.evidence = 0.0
    if forecasts and not forecasts.departed_for and memory.moving:
        return None
    views = promising_views(window, memory, threshold)
    if not views:
        return None
    # The forecasts must show this change, and not merely something at this moment. They are slower to.
    oldest = window.stop - 2 * forecasts.departed_for - _LAG if forecasts and memory.moving else 0
    evidence = _weigh_with_vetoes(window, memory, views, threshold)
    located = (
        locate(window, evidence, first, window.stop, first + 1, window.stop)
        if evidence.log_value >= threshold
        else None
    )
    if located and located.dating.latest < oldest:
        memory.next_test = window.stop + (window.stop - located.dating.latest) // _RETEST
        return None
    memory.evidence = evidence.log_value
    if not located:
        return None
    finding, least = located.finding, settings.min_effect
    return None if least and effect_size(finding.distances, finding.split, finding.period) < least else located


def _weigh_with_vetoes(window: Window, memory: Memory, views: Sequence[int], threshold: float) -> Evidence:
    first, stop = window.first_tested, window.stop
    if window.settings.dependence == "ignore":
        return _calibrated_evidence(window, views, threshold)
    if is_reviewed(window, memory) and is_serial(window, memory) and not has_stepped(window, views):
        # Such a stream passes the exact test nearly all the time, so the test of its residuals goes first.
        residual = residual_evidence(window, memory, views, first, stop, threshold)
        if residual.log_value < threshold:
            return residual
    exact = _calibrated_evidence(window, views, threshold)
    if exact.log_value < threshold:
        return exact
    memory.serial = review(window, memory.serial, [*memory.breaks, first + rough_split(exact)], routine=False)
    # A drift can hide its dependence by being cut into short regimes, one alert after another.
    restless = sum(index > window.first for index in memory.breaks) >= 2 or stop < memory.drifting_until
    if not (restless or memory.moving or is_serial(window, memory)):
        return exact
    residual = residual_evidence(window, memory, views, first, stop, threshold)
    # Strong persistence leaves little of a change in the residuals, and its autoregression already follows a drift.
    needed = _BEYOND_USUAL / (2 if persistence(memory) >= STRONG_PERSISTENCE else 1)
    if residual.log_value >= threshold and _contrast(window, memory, residual, residuals=True) >= needed:
        return residual._replace(log_value=min(exact.log_value, residual.log_value))
    # In the residuals of a stream that drifts, a step is one odd graph.
    if _contrast(window, memory, exact, residuals=False) >= _STEP:
        return exact
    if residual.log_value >= threshold:
        memory.drifting_until, memory.next_test = stop + window.capacity, stop + residual.newer // _RETEST
    return residual._replace(log_value=min(residual.log_value, threshold / 2))


def _contrast(window: Window, memory: Memory, evidence: Evidence, residuals: bool) -> float:
    """Over the whole window, also where that reaches back beyond the latest change. 0 if that is too short to tell."""
    view, after = evidence.kernels[0].view, len(evidence.kernels[0].similarity) - rough_split(evidence)
    period, coefficients = residual_model(window, memory)
    kernel = window.statistic.kernel(
        window, view, window.first, window.stop, period, coefficients[view] if residuals else ()
    )
    offset, count = window.stop - len(kernel.similarity), len(kernel.similarity)
    breaks, kernels = [index - offset for index in memory.breaks], [kernel.similarity]
    # The change may be one of spread. But the newest graphs of a drift are always the remotest.
    if residuals and window.statistic.sees_spread and _is_about_spread(evidence):
        kernels.append(np.outer(kernel.remoteness, kernel.remoteness))
    ratio = max(contrast_ratio(one, count - after, breaks) for one in kernels)
    return ratio if residuals or np.isfinite(ratio) else 0.0


def _is_about_spread(evidence: Evidence) -> bool:
    """Whether the newer graphs differ from the older ones far more in their scatter than in their mean."""
    similarity, split = evidence.kernels[0].similarity, rough_split(evidence)
    old, new = similarity.diagonal()[:split].mean(), similarity.diagonal()[split:].mean()
    return bool(abs(new - old) > 2 * (similarity[split:, split:].mean() - new / (len(similarity) - split)))


def _calibrated_evidence(window: Window, views: Sequence[int], threshold: float) -> Evidence:
    """The exact test of the graphs under test. Near the threshold, its p-value is sampled and not merely bounded."""
    first, stop, floor = window.first_tested, window.stop, capital_floor(threshold)
    evidence = exact_evidence(window, views, first, stop)
    if evidence.log_value < math.log(floor):
        return evidence._replace(log_value=max(min(evidence.log_value, threshold) + math.log(VILLE_SHARE), 0.0))
    by_ville = evidence.log_value + math.log(VILLE_SHARE)
    if by_ville >= threshold:
        return evidence._replace(log_value=by_ville)
    if len(views) < len(window.caches):  # the screen looks at the order, so it must not choose the game's views
        evidence = exact_evidence(window, range(len(window.caches)), first, stop)
    game = game_of(evidence.kernels, window.statistic.bettors, window.settings.period or 1, floor)
    share = 1 - VILLE_SHARE
    p_value = sampled_p_value(game, share * math.exp(-threshold), np.random.default_rng(stop)) / share
    return evidence._replace(log_value=max(by_ville, -math.log(p_value)))


def exact_evidence(window: Window, views: Sequence[int], first: int, stop: int) -> Evidence:
    """Valid if the graphs, or with a period those of each phase, are independent and identically distributed."""
    period = window.settings.period or 1
    kernels = [window.statistic.kernel(window, view, first, stop, period) for view in views]
    return weigh(kernels, len(window.caches), window.statistic.bettors, period)


def residual_evidence(
    window: Window, memory: Memory, views: Sequence[int], first: int, stop: int, threshold: float
) -> Evidence:
    """The same test on what the period and the autoregression leave over. An approximation."""
    period, coefficients = residual_model(window, memory)
    lags = max(map(len, coefficients))
    if stop - first - lags < FEWEST_TESTED:
        return Evidence()
    kernels = [
        window.statistic.kernel(window, view, first + lags - len(coefficients[view]), stop, period, coefficients[view])
        for view in views
    ]
    bettors = window.statistic.residual_bettors
    # Residuals are uncorrelated at best, not independent, and the less so the more graphs persist.
    discount = 1 + _DISCOUNT * max(map(sum, coefficients))
    evidence = weigh(kernels, len(window.caches), bettors, period, _FEWEST_RESIDUALS)
    log_value = evidence.log_value / discount
    if log_value >= threshold:
        split = rough_split(evidence)
        cleaned = [one._replace(similarity=without_autocorrelation(one.similarity, split)) for one in kernels]
        log_value = min(
            log_value, weigh(cleaned, len(window.caches), bettors, period, _FEWEST_RESIDUALS).log_value / discount
        )
    return evidence._replace(log_value=log_value)
