"""An exact bound on the permutation tail: bet, walking back in time, on which remaining graph comes next.

If nothing changed, every order of the window was equally likely, so each bettor's capital is a martingale of mean
1. By Ville's inequality the chance that an average of them ever reaches B is at most 1 / B. Any positive weights
keep this true, so a quick approximate exponential costs nothing of the guarantee.

Betting against exchangeability is due to Vovk, Nouretdinov and Gammerman, "Testing Exchangeability On-line", 2003.
"""

import numpy as np
from numba import types
from numba.extending import intrinsic

from graphcpm.monitor.compiled import leaf, vector_kernel

_STEEPEST = np.float32(60)  # in bits; sums of such weights stay finite in single precision
_LOG2_E = 1.4426950408889634
_RICHEST = 1e290  # capital is capped, so that sums of it stay finite
CAUTION, UNIT, TILT = range(3)


@intrinsic
def _float_from_bits(context, bits):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        return builder.bitcast(arguments[0], context.get_value_type(types.float32))

    return types.float32(types.int32), generate


@leaf
def _weight(exponent: np.float32) -> np.float32:
    """2 ** exponent within 6%, and a constant factor: linear between whole powers, built from a float's bits."""
    bounded = exponent if exponent < _STEEPEST else _STEEPEST
    bounded = bounded if bounded > -_STEEPEST else -_STEEPEST
    return _float_from_bits(np.int32(np.int32(bounded * np.float32(1 << 23)) + np.int32(127 << 23)))


@leaf
def _weight_sum(pull: np.ndarray, gain: np.float32, remoteness: np.ndarray, tilt: np.float32) -> np.float32:
    total = np.float32(0)
    for graph in range(len(pull)):
        total += _weight(gain * pull[graph] + tilt * remoteness[graph])
    return total


@leaf
def _gain_and_tilt(bettor: np.ndarray, count: int, passed: int) -> tuple[np.float32, np.float32]:
    gain = _LOG2_E * count / (count - passed) / (bettor[CAUTION] + passed * bettor[UNIT])
    return np.float32(gain), np.float32(_LOG2_E * bettor[TILT])


@leaf
def bet(
    pull: np.ndarray,
    remoteness: np.ndarray,
    bettors: np.ndarray,
    period: int,
    passed: int,
    scratch: np.ndarray,
    capital: np.ndarray,
) -> float:
    """Multiply each bettor's capital by its payout on the newest graph not yet passed. Returns their sum."""
    left = len(pull) - passed
    pulls, remotes = pull[:left], remoteness[:left]
    if period > 1:
        size = (left - 1) // period + 1
        pulls, remotes = scratch[0, :size], scratch[1, :size]
        for rival in range(size):
            graph = (left - 1) % period + rival * period
            pulls[rival], remotes[rival] = pull[graph], remoteness[graph]
    size, total = len(pulls), 0.0
    # This outweighs the worst rounding of the exponents and of their sum, so the mean payout is never above 1.
    rounding = 1 + (size + 256) * 2.0**-23
    for bettor in range(len(bettors)):
        gain, tilt = _gain_and_tilt(bettors[bettor], len(pull), passed)
        won = _weight(gain * pulls[size - 1] + tilt * remotes[size - 1])
        payout = np.float64(won) * size / (_weight_sum(pulls, gain, remotes, tilt) * rounding)
        capital[bettor] = min(capital[bettor] * payout, _RICHEST)
        total += capital[bettor]
    return total


@leaf
def draw_rival(
    pull: np.ndarray,
    remoteness: np.ndarray,
    bettor: np.ndarray,
    period: int,
    passed: int,
    weights: np.ndarray,
    chance: float,
) -> int:
    """One of the graphs that could come next, in proportion to the bettor's `weights`, which it fills in.

    `chance` is a uniform random number from 0 to 1.
    """
    gain, tilt = _gain_and_tilt(bettor, len(pull), passed)
    last, total = len(pull) - passed - 1, 0.0
    for graph in range(last + 1):
        weights[graph] = _weight(gain * pull[graph] + tilt * remoteness[graph])
    for graph in range(last, -1, -period):
        total += weights[graph]
    total *= chance
    for graph in range(last, period - 1, -period):
        total -= weights[graph]
        if total < 0:
            return graph
    return last % period


@vector_kernel
def walk(similarity: np.ndarray, remoteness: np.ndarray, bettors: np.ndarray, period: int, depth: int) -> np.ndarray:
    """The capital of each bettor (columns) once the newest k graphs are passed (row k), up to `depth` graphs.

    `similarity` is a centred kernel among the graphs, oldest first. A bettor is a row of caution, unit and tilt.
    After k graphs it weighs each remaining one by exp(pull / (caution + k * unit) + tilt * remoteness), the pull
    being that graph's similarity to those passed. With a period, only graphs of the next one's phase compete.
    """
    count = len(similarity)
    capital = np.ones((depth + 1, len(bettors)))
    pull, scratch = np.zeros(count, np.float32), np.empty((2, count), np.float32)
    for passed in range(depth):
        for bettor in range(len(bettors)):
            capital[passed + 1, bettor] = capital[passed, bettor]
        bet(pull, remoteness, bettors, period, passed, scratch, capital[passed + 1])
        row = similarity[count - passed - 1]
        for graph in range(count - passed - 1):
            pull[graph] += row[graph]
    return capital
