"""Turns the walk's capital into a p-value that is close to exact, so that little of the budget goes unused.

Ville's inequality is loose in two ways. The capital overshoots the threshold. And one run of luck keeps several
overlapping windows above the threshold, which are all charged to the budget although they raise only one alert.

So an order of the graphs is given a score: its peak capital if that is a record, higher than the peaks of the few
windows before, and otherwise 0. The chance of so high a score among all orders is estimated by importance sampling,
with orders drawn as the bettors expect them. Counting the observed order among the draws makes the estimate a valid
p-value, however few the draws are (Harrison, "Conservative Hypothesis Tests and Confidence Intervals using
Importance Sampling", Biometrika, 2012).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphcpm.monitor.compiled import vector_kernel
from graphcpm.monitor.online.dependence import SETTLED
from graphcpm.monitor.online.evidence import FEWEST_NEWER, STAKE, Evidence, exact_evidence, scaled_bettors
from graphcpm.monitor.online.walk import bet, draw_rival
from graphcpm.monitor.online.window import Window
from graphcpm.monitor.statistics.statistic import ViewKernel

_VILLE_SHARE = 0.1  # of the level goes to Ville's inequality, so that overwhelming evidence needs no draws
USUAL_GAIN = 1.5  # a capital usually passes when its log is this far below the threshold
_MOST_GAIN = 8.0  # a capital more times below the budget than this hardly ever passes, so no orders are drawn
_LEAST_CAPITAL = 50.0  # over twice what the bettors can win on one graph, so that a lone odd one never alerts
_DRAWS = 63  # leaves an error of about a fifth in the p-value
_EARLIER = 4  # windows whose peaks a record must beat; each costs a walk for every draw
_COLLAPSE = 30.0  # a walk ends once its capital is this many times below its peak, since it seldom recovers
_TIE = 1 - 1e-4  # scores that differ by rounding are equal
_NO_DRAW = np.empty(0)


class Game(NamedTuple):
    """All that a walk needs, none of which depends on the order of the graphs. The arrays have an entry a view."""

    similarities: np.ndarray
    remoteness: np.ndarray
    bettors: np.ndarray
    stakes: np.ndarray
    period: int
    floor: float
    """The capital below which the score is 0, and at which draws stop following their bettor."""


def calibrated_evidence(window: Window, views: Sequence[int], threshold: float) -> Evidence:
    """The exact test of the graphs under test. Near the threshold, its p-value is sampled and not merely bounded."""
    first, stop = window.first_tested, window.stop
    floor = max(math.exp(threshold) / _MOST_GAIN, _LEAST_CAPITAL)
    evidence = exact_evidence(window, views, first, stop)
    if evidence.log_value < math.log(floor):
        return evidence._replace(log_value=max(min(evidence.log_value, threshold) + math.log(_VILLE_SHARE), 0.0))
    # A young stream may have dependence that is yet to show. The slack in Ville's inequality is left to cover that.
    if stop < SETTLED and window.settings.dependence == "auto":
        return evidence
    by_ville = evidence.log_value + math.log(_VILLE_SHARE)
    if by_ville >= threshold:
        return evidence._replace(log_value=by_ville)
    if len(views) < len(window.caches):  # the screen looks at the order, so it must not choose the game's views
        evidence = exact_evidence(window, range(len(window.caches)), first, stop)
    game = game_of(evidence.kernels, window.statistic.bettors, window.settings.period or 1, floor)
    share = 1 - _VILLE_SHARE
    p_value = sampled_p_value(game, share * math.exp(-threshold), np.random.default_rng(stop)) / share
    return evidence._replace(log_value=max(by_ville, -math.log(p_value)))


def game_of(kernels: Sequence[ViewKernel], bettors: np.ndarray, period: int, floor: float) -> Game:
    """`kernels` are those of all views in which the graphs differ."""
    kernels = sorted(kernels, key=lambda kernel: kernel.view)
    return Game(
        np.stack([kernel.similarity for kernel in kernels]),
        np.stack([kernel.remoteness for kernel in kernels]),
        np.array([scaled_bettors(kernel.similarity, bettors) for kernel in kernels]),
        np.tile(bettors[:, STAKE] / bettors[:, STAKE].sum() / len(kernels), (len(kernels), 1)),
        period,
        floor,
    )


def sampled_p_value(game: Game, level: float, random: np.random.Generator) -> float:
    """The p-value of the graphs' own order. Drawing stops, and 1 is returned, once it must exceed the level."""
    count = len(game.similarities[0])
    observed, total = score(game, np.arange(count))
    if not observed:
        return 1.0
    for guide in random.choice(game.stakes.size, _DRAWS, p=game.stakes.ravel()):
        drawn, weight = score(game, np.arange(count), guide, random.random(count), observed * _TIE)
        total += weight if drawn else 0.0
        if total > level * (_DRAWS + 1):
            return 1.0
    return total / (_DRAWS + 1)


def score(
    game: Game, order: np.ndarray, guide: int = 0, chances: np.ndarray = _NO_DRAW, least: float = 0.0
) -> tuple[float, float]:
    """An order's score, or 0 if that is below `least`; and its importance weight. See `_peak` for the arguments."""
    peak, newer, weight = _peak(*game, order, len(order) - 2, guide, chances)
    if peak < max(game.floor, least):
        return 0.0, weight
    earlier = (_peak(*game, order[:-back], newer - back, 0, _NO_DRAW)[0] for back in range(1, _EARLIER + 1))
    return peak if all(other < peak * _TIE for other in earlier) else 0.0, weight


@vector_kernel
def _peak(
    similarities: np.ndarray,
    remoteness: np.ndarray,
    bettors: np.ndarray,
    stakes: np.ndarray,
    period: int,
    floor: float,
    order: np.ndarray,
    depth: int,
    guide: int,
    chances: np.ndarray,
) -> tuple[float, int, float]:
    """The highest capital of all views and bettors together, the graphs passed by then, and the importance weight.

    With `chances`, which are uniform random numbers, `order` is shuffled on the way: as bettor number `guide` expects
    it until the capital reaches the floor, and uniformly after that. If guides are picked by their stakes, the capital
    at that moment says how many times likelier this made the order, and the weight is 1 over it.
    """
    views, count = len(similarities), len(order)
    pulls, remotes = np.zeros((views, count), np.float32), np.empty((views, count), np.float32)
    capital, scratch = stakes.copy(), np.empty((2, count), np.float32)
    for view in range(views):
        for place in range(count):
            remotes[view, place] = remoteness[view, order[place]]
    peak, newer, weight = 0.0, 0, 0.0
    for passed in range(depth):
        last = count - passed - 1
        if len(chances):
            view, bettor = divmod(guide, stakes.shape[1])
            place = last - period * int(chances[passed] * (last // period + 1))
            if peak < floor:
                place = draw_rival(
                    pulls[view], remotes[view], bettors[view, bettor], period, passed, scratch[0], chances[passed]
                )
            order[place], order[last] = order[last], order[place]
            for view in range(views):
                pulls[view, place], pulls[view, last] = pulls[view, last], pulls[view, place]
                remotes[view, place], remotes[view, last] = remotes[view, last], remotes[view, place]
        total = 0.0
        for view in range(views):
            total += bet(pulls[view], remotes[view], bettors[view], period, passed, scratch, capital[view])
            pull, row = pulls[view], similarities[view, order[last]]
            for place in range(last):
                pull[place] += row[np.uint64(order[place])]
        if passed + 1 >= FEWEST_NEWER and total > peak:
            weight = 1 / total if peak < floor else weight
            peak, newer = total, passed + 1
        if peak >= floor and total * _COLLAPSE < peak:
            break
    return peak, newer, weight
