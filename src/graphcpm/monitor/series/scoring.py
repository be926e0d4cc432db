"""The six tests of every series. Each gives a signed score that is roughly normal while nothing changes.

- The jump test takes the smaller of the newest two residuals, if they agree in sign. So one odd graph scores nothing,
  and two wild ones are enough.
- The run test adds up a spell of three to eight large residuals, less its largest.
- The silence test adds up what was expected of an amount since it was last seen.
- Three tests compare a running sum with one that is nine times as long. They see shifts that no single graph shows,
  and let a thin series gather evidence over many graphs.

The loops over lanes have no branches that the compiler cannot turn into selections.
"""

import numpy as np

from graphcpm.monitor.compiled import inner, kernel, leaf, vector_kernel
from graphcpm.monitor.series.forecast import mean_gap
from graphcpm.monitor.series.noise import (
    HALF,
    ONE,
    PRIOR_OBSERVATIONS,
    TINY,
    TWO,
    ZERO,
    as_count,
    as_normal,
    deviance,
    f32,
    inflation_of,
    with_prior,
)
from graphcpm.monitor.series.state import (
    CLUMPING,
    ESTABLISHED,
    FIRST_SUM,
    JUMP,
    LANES,
    LATEST,
    MEAN_MEMORY,
    MEMORIES,
    PRIOR,
    RUN,
    SILENCE,
    SMALLEST,
    TESTS,
    UNIT,
    Block,
)

CLIP = f32(3)
"""Standard deviations that one odd value may count for, in a running sum."""
LONGEST_RUN = f32(8)
YOUNG = f32(24)
FINEST = f32(0.005)
"""Relative noise is taken to be at least this, so that a change of a percent or two in a steady series is no alert."""
DECAYS = tuple(f32(1 / memory) for memory in MEMORIES)
FEWEST_ROWS = f32(1e-3)
_LARGE = f32(2.5)
_LARGEST_SQUARE = f32(16)  # variances that one odd value may count for, when the noise is learned
_LARGEST_SCORE = f32(1e6)
_HEAVIEST = f32(4)  # usual graphs; about what the busiest hour of a day has
_PERSISTENT = f32(0.95)  # weight of the latest graphs in a forecast; an autoregression of 0.9 reaches it
_MOST_SILENCE = f32(5)  # nats from one graph, so that one that is missing is no alert
_ONE_SIDED = f32(0.5)  # on the nats of a silence, where others have 2: one side of a node often rests by nature
_MOST_WANDER = f32(4.5)  # the formula that it goes into has a pole at 5
_FEWEST_SIGHTINGS = f32(48)
_FEWEST_OBSERVATIONS = f32(6)
_FREEDOM = f32(1.5)  # degrees for each observation: more than one, since the noise is pooled as well
_AS_GOOD_AS_KNOWN = f32(1e4)  # degrees of freedom


@leaf
def _wander(block: Block, lane: int) -> np.float32:
    """A series that wanders has runs by nature. Its short running sum then varies more than single values do."""
    return max(block.variance[FIRST_SUM, lane] / (block.variance[JUMP, lane] + TINY), ONE)


@leaf
def is_large(block: Block, lane: int) -> bool:
    return block.residual[lane] * block.residual[lane] > _LARGE * _LARGE * np.sqrt(_wander(block, lane))


@leaf
def run_goes_on(block: Block, lane: int) -> bool:
    return is_large(block, lane) & (block.residual[lane] * block.run_sum[lane] > 0)


@leaf
def _clipped(block: Block, lane: int) -> np.float32:
    bound = CLIP * block.deviation[lane]
    return min(max(block.value[lane], block.forecast[lane] - bound), block.forecast[lane] + bound)


@leaf
def share_of_graph(block: Block, lane: int, unit: np.float32) -> np.float32:
    """How far this graph counts in an amount's sums and means. Under a huge load it would outweigh all the others."""
    return min(_HEAVIEST * (block.mean[lane] + unit) / (block.seasonal[lane] + TINY), ONE)


@leaf
def _score_jump_and_run(block: Block, lane: int, score: np.float32, freedom: np.float32, known: bool) -> None:
    residual = block.residual[lane] = as_normal(min(max(score, -_LARGEST_SCORE), _LARGEST_SCORE), freedom)
    last, run, wander = block.last_residual[lane], block.run[lane], _wander(block, lane)
    known &= block.observed[lane] > 0
    smaller = max(min(residual, last), ZERO) + min(max(residual, last), ZERO)
    smaller = smaller / np.sqrt(wander) if run >= TWO else smaller  # the forecast stands still during a run
    block.score[JUMP, lane] = smaller if known else ZERO
    total = block.run_sum[lane] + residual
    rest = total - np.copysign(max(block.run_peak[lane], abs(residual)), total)
    counts = known & run_goes_on(block, lane) & (run >= TWO) & (run < LONGEST_RUN)
    counts &= block.weight[LATEST, lane] < _PERSISTENT  # otherwise any jump begins a run, which then says no more
    block.score[RUN, lane] = rest / np.sqrt(run * wander) if counts else ZERO


@leaf
def _score_silence(block: Block, lane: int, variance: np.float32, clumping: np.float32) -> None:
    presence, expected = block.presence[lane], block.forecast[lane]
    # Where series persist, long absences are natural. This is the long-run variance of an autoregression whose
    # shortest running sum wanders as much.
    wander = min(max(_wander(block, lane), clumping), _MOST_WANDER)
    persistence = (f32(5) * wander - ONE) / (f32(5) - wander)
    silence = block.silence[lane] + min(expected / variance, _MOST_SILENCE) / persistence
    silent = (block.value[lane] == 0) & (presence * min(block.age[lane], f32(MEAN_MEMORY)) >= _FEWEST_SIGHTINGS)
    block.square[SILENCE, lane] = silence if silent else ZERO
    sign = ONE - TWO * block.is_part[lane]  # see `_score_side`
    block.score[SILENCE, lane] = sign * np.sqrt(TWO * silence) if silent else ZERO


@leaf
def _score_sum(block: Block, test: int, lane: int, score: np.float32, decay: np.float32) -> None:
    spans, score = block.age[lane] * decay, min(max(score, -_LARGEST_SCORE), _LARGEST_SCORE)
    known = (spans >= f32(4) + f32(8) * decay) & (block.observed[lane] > 0)
    block.score[test, lane] = as_normal(score, TWO * spans + PRIOR_OBSERVATIONS) if known else ZERO


@vector_kernel
def score_amounts(blocks: np.ndarray, shared: np.ndarray) -> None:
    unit, prior, established, clumping = shared[UNIT], shared[PRIOR], shared[ESTABLISHED] > 0, shared[CLUMPING]
    for number in range(len(blocks)):
        block = blocks[number]
        for lane in range(LANES):
            forecast, count, presence = block.forecast[lane], block.information[lane], block.presence[lane]
            usual = as_count(
                with_prior(block.variance[JUMP, lane], count, prior if presence < HALF else unit), unit, presence
            )
            inflation = block.inflation[lane] = inflation_of(usual, unit, forecast, block.mean_size[lane])
            variance = block.noise[lane] = max(usual * inflation, FINEST * FINEST * forecast)
            block.deviation[lane] = np.sqrt(variance * (forecast + variance * HALF))
            gap = deviance(block.value[lane], forecast)
            block.square[JUMP, lane] = min(gap * gap, _LARGEST_SQUARE * variance) / inflation
            # A thin or new series is judged by the peaks of its kind, and not by its own few observations.
            borrows = established & ((presence < HALF) | (block.age[lane] < YOUNG))
            freedom = _AS_GOOD_AS_KNOWN if borrows else _FREEDOM * (count + PRIOR_OBSERVATIONS)
            known = (block.age[lane] >= _FEWEST_OBSERVATIONS) | ((gap > 0) & (block.age[lane] > 0))
            _score_jump_and_run(block, lane, gap / np.sqrt(variance), freedom, known)
            _score_silence(block, lane, variance, clumping)
            block.scratch[lane] = with_prior(block.variance[JUMP, lane], count, unit)
        for test in range(FIRST_SUM, TESTS):
            short, long, decay = test - FIRST_SUM, test - FIRST_SUM + 2, DECAYS[test - FIRST_SUM]
            for lane in range(LANES):
                share = share_of_graph(block, lane, unit)
                total = (ONE - decay) * block.value_sum[short, lane] + share * _clipped(block, lane)
                expected = (ONE - decay) * block.forecast_sum[short, lane] + share * block.seasonal[lane]
                expected *= (block.value_sum[long, lane] + unit) / (block.forecast_sum[long, lane] + unit)
                gap = np.sqrt(TWO) * deviance(total, expected)  # weights that decay halve the variance of a sum
                single, own = block.scratch[lane], block.variance[test, lane]
                usual = with_prior(own, min(block.age[lane] * decay, block.information[lane]), single)
                usual = as_count(usual, unit, block.presence[lane])
                inflation = inflation_of(usual, unit, expected * decay, block.mean_size[lane])
                square = min(gap * gap / inflation, _LARGEST_SQUARE * usual)
                block.square[test, lane] = own + min((total + expected) / unit, ONE) * (square - own)
                variance = max(usual * inflation, TWO * FINEST * FINEST * expected)
                _score_sum(block, test, lane, gap / np.sqrt(variance), decay)


@inner
def _score_side(own: np.float32, other: np.float32) -> np.float32:
    """A node that is silent on both sides gets a negative score, and on one side a positive one. Their peaks are
    then pooled apart, so that gaps in the records of one side do not raise the threshold for a node that is down.
    """
    alone, both = _ONE_SIDED * own, f32(4) * min(own, other)
    return np.copysign(np.sqrt(max(alone, both)), alone - both)


@kernel
def join_silences(blocks: np.ndarray, sides: np.ndarray) -> None:
    """A node that is down is silent both in and out. `sides` has a row with the two slots of each node."""
    for row in range(len(sides)):
        one, other = blocks[sides[row, 0] // LANES], blocks[sides[row, 1] // LANES]
        lane, other_lane = sides[row, 0] % LANES, sides[row, 1] % LANES
        own, others = one.square[SILENCE, lane], other.square[SILENCE, other_lane]
        if (own or others) and one.status[lane] + other.status[other_lane] == 0:
            one.score[SILENCE, lane] = _score_side(own, others)
            other.score[SILENCE, other_lane] = _score_side(others, own)


@vector_kernel
def score_levels(blocks: np.ndarray, shared: np.ndarray) -> None:
    prior, smallest = shared[PRIOR], shared[SMALLEST]
    for number in range(len(blocks)):
        block = blocks[number]
        for lane in range(LANES):
            forecast, count = block.forecast[lane], block.information[lane]
            gap = block.value[lane] - forecast
            floor = max(smallest, f32(1e-5) * abs(forecast))  # single precision
            has_no_scale = (count < PRIOR_OBSERVATIONS) & (prior == 0)
            floor = max(floor, abs(gap) / CLIP) if has_no_scale else floor
            usual = block.noise[lane] = max(with_prior(block.variance[JUMP, lane], count, prior), floor * floor)
            # A mean of few rows is noisier. Half of the noise is taken to come from that.
            size, mean_size = ONE / max(block.exposure[lane], FEWEST_ROWS), block.mean_size[lane]
            inflation = HALF + HALF * size / mean_size if mean_size > 0 else ONE
            # An aggregate's size is the variance that it would have if its parts were independent.
            inflation = block.inflation[lane] = inflation if block.is_part[lane] > 0 else max(inflation, size / usual)
            deviation = block.deviation[lane] = np.sqrt(usual * inflation)
            block.square[JUMP, lane] = min(gap * gap / inflation, _LARGEST_SQUARE * usual)
            known = block.age[lane] >= _FEWEST_OBSERVATIONS
            _score_jump_and_run(block, lane, gap / deviation, _FREEDOM * (count + PRIOR_OBSERVATIONS), known)
        for test in range(FIRST_SUM, TESTS):
            short, long, decay = test - FIRST_SUM, test - FIRST_SUM + 2, DECAYS[test - FIRST_SUM]
            for lane in range(LANES):
                precision, single = ONE / block.inflation[lane], block.noise[lane]
                newest = precision * (_clipped(block, lane) - block.seasonal[lane])
                count = (ONE - decay) * block.forecast_sum[short, lane] + precision
                mean = ((ONE - decay) * block.value_sum[short, lane] + newest) / count
                gap = (mean - mean_gap(block, long, lane)) * np.sqrt(TWO * count)
                usual = with_prior(block.variance[test, lane], min(block.age[lane], f32(2048)) * decay, single)
                block.square[test, lane] = min(gap * gap, _LARGEST_SQUARE * usual)
                variance = max(usual, TWO * count * smallest * smallest)
                _score_sum(block, test, lane, gap / np.sqrt(variance), decay)
