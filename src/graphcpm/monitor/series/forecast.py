"""The forecast of every series for the current graph.

A forecast starts from the series' long-run mean, and is corrected in stages: for the load that all series share, the
time of day, the time of week, the last dozen graphs and the last few. Each series learns by regression how far to
trust each stage, so one with no rhythm gains no noise from it. Amounts are corrected by factors, and levels by sums.
"""

import numpy as np

from graphcpm.monitor.compiled import leaf, vector_kernel
from graphcpm.monitor.series.noise import ONE, TINY, TWO, ZERO, f32
from graphcpm.monitor.series.state import (
    DAY,
    DAY_LOAD,
    HOUR_LOAD,
    LANES,
    LATEST,
    LOAD,
    LOAD_NOW,
    MEAN_LOAD,
    RECENT,
    SUMS,
    UNIT,
    WEEK,
    WEEK_LOAD,
    Block,
)

_SLIGHT_LOAD = f32(0.02)  # of the usual; below this, the load says nothing about how a night's amounts scale
# Skewed noise alone gives a profile up to this weight, which would forecast a huge burst again a day or a week later.
_BY_CHANCE = f32(0.1)
_SLOW = SUMS - 1


@leaf
def _blend(block: Block, stage: int, lane: int, start: np.float32, proposal: np.float32) -> np.float32:
    block.start[stage, lane], block.step[stage, lane] = start, proposal - start
    weight = block.weight[stage, lane]
    if stage in (DAY, WEEK):
        weight = min(weight, max(TWO * (weight - _BY_CHANCE), ZERO))
    return start + weight * (proposal - start)


@leaf
def profiled(block: Block, lane: int) -> np.float32:
    """The forecast as it would be if the weekly profile, or without one the daily, were trusted in full."""
    by_week = block.start[WEEK, lane] + block.step[WEEK, lane]
    by_day = block.start[DAY, lane] + block.step[DAY, lane]
    return by_week if block.week[lane] == block.week[lane] else by_day


@leaf
def _under_load(block: Block, lane: int, profile: np.float32, load_then: np.float32, flat: np.float32) -> np.float32:
    """A profile holds the amount itself, so it is scaled by the load over the usual one at this time."""
    usual = block.mean_exposure[lane]
    slight = _SLIGHT_LOAD * usual
    scaled = (profile * block.exposure[lane] + slight * flat) / (load_then + slight) if usual > 0 else profile
    return profile + block.weight[LOAD, lane] * (scaled - profile)


@leaf
def _known(proposal: np.float32, otherwise: np.float32) -> np.float32:
    return proposal if proposal == proposal else otherwise


@vector_kernel
def forecast_amounts(blocks: np.ndarray, shared: np.ndarray) -> None:
    unit, day_load, week_load = shared[UNIT], shared[DAY_LOAD], shared[WEEK_LOAD]
    load_shape = day_load / shared[HOUR_LOAD] if shared[HOUR_LOAD] > 0 else ONE
    for number in range(len(blocks)):
        block = blocks[number]
        for lane in range(LANES):
            mean, exposure, usual = block.mean[lane], block.exposure[lane], block.mean_exposure[lane]
            flat = _blend(block, LOAD, lane, mean, mean * exposure / usual if usual > 0 else mean)
            by_day = _under_load(block, lane, block.day[lane], day_load, flat)
            daily = _blend(block, DAY, lane, flat, _known(by_day, flat))
            # The daily profile gives the shape within the weekly one's hour, as far as it is trusted.
            trust, shape = block.weight[DAY, lane], (block.day[lane] + unit) / (block.day_in_hour[lane] + unit)
            shape, load_then = ONE + trust * _known(shape - ONE, ZERO), week_load * (ONE + trust * (load_shape - ONE))
            by_week = _under_load(block, lane, block.week[lane] * shape, load_then, flat)
            seasonal = block.seasonal[lane] = _blend(block, WEEK, lane, daily, _known(by_week, daily))
            slow = (block.value_sum[_SLOW, lane] + unit) / (block.forecast_sum[_SLOW, lane] + unit)
            recent = (block.value_sum[1, lane] + unit * slow) / (block.forecast_sum[1, lane] + unit)
            latest = (block.value_sum[0, lane] + unit * slow) / (block.forecast_sum[0, lane] + unit)
            forecast = _blend(block, RECENT, lane, seasonal * slow, seasonal * recent)
            block.forecast[lane] = _blend(block, LATEST, lane, forecast, seasonal * latest)


@leaf
def mean_gap(block: Block, memory: int, lane: int) -> np.float32:
    """For a level, `value_sum` adds up weighted gaps from the seasonal forecast, and `forecast_sum` their weights."""
    return block.value_sum[memory, lane] * (ONE / (block.forecast_sum[memory, lane] + TINY))


@vector_kernel
def forecast_levels(blocks: np.ndarray, shared: np.ndarray) -> None:
    load, load_shape = shared[LOAD_NOW], shared[DAY_LOAD] - shared[HOUR_LOAD]
    over_mean, over_day, over_week = load - shared[MEAN_LOAD], load - shared[DAY_LOAD], load - shared[WEEK_LOAD]
    for number in range(len(blocks)):
        block = blocks[number]
        for lane in range(LANES):
            mean = block.mean[lane] if block.age[lane] > 0 else block.value[lane]
            flat, elasticity = _blend(block, LOAD, lane, mean, mean + over_mean), block.weight[LOAD, lane]
            daily = _blend(block, DAY, lane, flat, _known(block.day[lane] + elasticity * over_day, flat))
            shape = _known(block.day[lane] - block.day_in_hour[lane] - elasticity * load_shape, ZERO)
            by_week = block.week[lane] + block.weight[DAY, lane] * shape
            seasonal = _blend(block, WEEK, lane, daily, _known(by_week + elasticity * over_week, daily))
            block.seasonal[lane] = seasonal
            slow, recent = mean_gap(block, _SLOW, lane), mean_gap(block, 1, lane)
            forecast = _blend(block, RECENT, lane, seasonal + slow, seasonal + recent)
            block.forecast[lane] = _blend(block, LATEST, lane, forecast, seasonal + mean_gap(block, 0, lane))
