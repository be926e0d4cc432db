"""Follows the series that are held, and tells when each is back at its forecast."""

import numpy as np

from graphcpm.monitor.compiled import leaf, vector_kernel
from graphcpm.monitor.series.noise import deviance
from graphcpm.monitor.series.state import HELD, LANES, MEMORIES, SCHEDULED, Block

f32 = np.float32
RECOVERED = 8.0
"""The log likelihood ratio, of the old level against the new one, at which a series has recovered."""
_NEAREST = 0.02  # an amount that stopped may still show this share of its forecast


@leaf
def _follow(block: Block, lane: int, value: float, amounts: bool, haste: float) -> None:
    """Add a value to the short running sums, `haste` times over."""
    for memory in range(3):
        weight, seasonal = block.forecast_sum[memory, lane], block.seasonal[lane]
        gain = haste / MEMORIES[memory]
        if amounts:
            block.value_sum[memory, lane] += haste * value - gain * block.value_sum[memory, lane]
            block.forecast_sum[memory, lane] += haste * seasonal - gain * weight
        else:
            block.value_sum[memory, lane] += gain * (weight * (value - seasonal) - block.value_sum[memory, lane])


@vector_kernel
def follow_held(blocks: np.ndarray, unit: float, amounts: bool) -> bool:
    """Page's CUSUM, in which one graph gives at most half of the evidence. Returns whether any series recovered."""
    recovered = False
    for number in range(len(blocks)):
        block = blocks[number]
        for lane in range(LANES):
            if block.status[lane] != HELD and block.status[lane] != SCHEDULED:
                continue
            block.recovering[lane] += 1
            if not block.observed[lane]:
                continue
            value, forecast, deviation = block.value[lane], block.forecast[lane], block.deviation[lane]
            if amounts:
                factor = max(block.held_value[lane] / block.held_forecast[lane], _NEAREST)
                offset = f32(unit if factor > 1 else 0)
                variance = block.noise[lane]
                level = f32((forecast + offset) * factor - offset)
                away, back = deviance(value, level), deviance(value, forecast)
                added, weight = value + offset, forecast + offset
                corrected = max((value + offset) / factor - offset, 0)
            else:
                variance = deviation * deviation
                level = forecast + block.held_value[lane] / block.held_forecast[lane]
                away, back = value - level, value - forecast
                added, weight = back, f32(1)
                corrected = forecast + away
            follows = block.status[lane] == HELD  # a scheduled series is learning its profile instead
            evidence = min((away * away - back * back) / (2 * variance), RECOVERED / 2)
            block.recovery[lane] = max(block.recovery[lane] + evidence, 0)
            if block.recovery[lane] == 0:
                block.recovering[lane] = 0
                block.held_value[lane] += added
                block.held_forecast[lane] += weight
                # While the incident is steady, the series' own wandering shows through it, and the forecast follows.
                if follows and away * away < 9 * variance and abs(corrected - forecast) < 3 * deviation and value != 0:
                    _follow(block, lane, corrected, amounts, 1.0)
            elif follows and block.recovery[lane] >= RECOVERED:
                # A value far on the other side of the forecast is a new departure, and no wandering.
                reach = max(abs(level - forecast), 3 * deviation)
                _follow(block, lane, min(max(value, forecast - reach), forecast + reach), amounts, 2.0)
            recovered |= block.recovery[lane] >= RECOVERED
    return recovered
