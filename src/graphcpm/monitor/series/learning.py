"""What every series learns from the graph that was just scored."""

import numpy as np

from graphcpm.monitor.compiled import leaf, vector_kernel
from graphcpm.monitor.series.forecast import profiled
from graphcpm.monitor.series.noise import ONE, TINY, TWO, ZERO, f32
from graphcpm.monitor.series.scoring import (
    CLIP,
    DECAYS,
    FEWEST_ROWS,
    LONGEST_RUN,
    is_large,
    run_goes_on,
    share_of_graph,
)
from graphcpm.monitor.series.state import (
    DAY,
    ESTABLISHED,
    FIRST_SUM,
    JUMP,
    LANES,
    LOAD,
    MEAN_MEMORY,
    SCHEDULED,
    SILENCE,
    STAGES,
    SUMS,
    TESTS,
    UNIT,
    WEEK,
    Block,
)

NOISE_MEMORY = 2048
MEAN_GAIN = f32(1 / MEAN_MEMORY)
_WEIGHT_GAIN, _SPIKE_GAIN = f32(1 / 1024), f32(1 / NOISE_MEMORY)
_WEIGHT_PRIOR = f32(8)  # a stage is trusted by half once the squares of its steps add up to this many variances
_LOAD_PRIOR = f32(64)  # more, since a load that has hardly varied may leap, and a chance weight would leap with it
_WEIGHT_PACE = f32(0.15)  # standard deviations that a new weight may move the forecast by, or it would look like a step
_LONG_SILENCE = f32(4)  # nats
_MOST_OVER_MEAN = f32(32)
_MATURE = f32(10)  # observations before which a series knows too little of its noise to tell a run


@leaf
def _choose_what_to_learn(block: Block, unit: np.float32, amounts: bool, mature: np.float32) -> None:
    """Sets `learned`, the value as the series may learn it, and `learning`, how far it does."""
    for lane in range(LANES):
        value, forecast, age, status = block.value[lane], block.forecast[lane], block.age[lane], block.status[lane]
        free = block.observed[lane] if status == 0 else ZERO
        # While a run or a long silence is tested the series learns nothing from it, so that its evidence can add up.
        paused = run_goes_on(block, lane) & (block.run[lane] < LONGEST_RUN) & (age >= mature) & (block.muted[lane] == 0)
        paused |= block.square[SILENCE, lane] > _LONG_SILENCE
        block.learning[lane] = ZERO if paused else free * share_of_graph(block, lane, unit) if amounts else free
        block.muted[lane] = max(block.muted[lane] - free, ZERO)
        # A value counts as far from the forecast only if the one before it was as far.
        bound, last = CLIP * block.deviation[lane], block.last_gap[lane]
        cleaned = forecast + min(max(value - forecast, min(-bound, last)), max(bound, last))
        learned = value if (age == 0) | (status == SCHEDULED) else cleaned if free > 0 else forecast
        # The rhythm may also learn it as far as the profile foretold it.
        usual = profiled(block, lane)
        block.learned[lane], block.rhythmic[lane] = learned, min(max(value, min(learned, usual)), max(learned, usual))


@leaf
def _learn_noise(block: Block, unit: np.float32, amounts: bool, mature: np.float32) -> None:
    """Weights grow with the count, so that the first few observations are soon forgotten."""
    for lane in range(LANES):
        learning, forecast, variance = block.learning[lane], block.forecast[lane], block.variance[JUMP, lane]
        # An amount that is expected to be 0, and is, says nothing about its noise.
        informative = min((forecast + block.learned[lane]) / unit, ONE) if amounts else ONE
        informative *= learning if block.age[lane] > 0 else ZERO
        count = block.information[lane] = min(block.information[lane] + informative, f32(NOISE_MEMORY))
        gain = TWO * informative / (count + informative + TINY)
        size = forecast if amounts else ONE / max(block.exposure[lane], FEWEST_ROWS)
        block.mean_size[lane] += gain * (size - block.mean_size[lane])
        # A large residual may be the first of a run, so it is learned one graph late.
        excess, waits = block.square[JUMP, lane] - variance, is_large(block, lane) & (block.age[lane] >= mature)
        block.variance[JUMP, lane] += gain * (block.waiting_square[lane] + (ZERO if waits else excess))
        waiting = max(excess, ZERO) if waits else ZERO
        block.waiting_square[lane] = waiting if learning > 0 else block.waiting_square[lane]
    for test in range(FIRST_SUM, TESTS):
        for lane in range(LANES):
            age = block.age[lane]
            gain = block.learning[lane] * TWO / min(age + TWO, f32(2 * NOISE_MEMORY)) if age > 1 else ZERO
            # The first graph of a run would make a young level seem to wander, which would then excuse the run.
            gain = ZERO if is_large(block, lane) & (age >= mature) & (not amounts) else gain
            block.variance[test, lane] += gain * (block.square[test, lane] - block.variance[test, lane])


@leaf
def _follow_runs(block: Block) -> None:
    """A run that has ended without an alert counts as one of the series' spikes."""
    for lane in range(LANES):
        residual, run, total, peak = block.residual[lane], block.run[lane], block.run_sum[lane], block.run_peak[lane]
        counted = (block.observed[lane] > 0) & (block.status[lane] == 0) & (block.age[lane] > 0)
        goes_on, begins = run_goes_on(block, lane), ONE if is_large(block, lane) else ZERO
        ended = ONE if counted & (run > 0) & (not goes_on) else ZERO
        keep = ONE - _SPIKE_GAIN if counted else ONE
        block.spikes[lane] = keep * block.spikes[lane] + ended
        top, power = keep * block.top_spike[lane], ended * (peak * peak) * (peak * peak)
        block.top_spike[lane], block.spike_moment[lane] = (
            max(top, power),
            keep * block.spike_moment[lane] + min(top, power),
        )
        block.run[lane] = (run + ONE if goes_on else begins) if counted else run
        block.run_sum[lane] = (total + residual if goes_on else begins * residual) if counted else total
        block.run_peak[lane] = (max(peak, abs(residual)) if goes_on else begins * abs(residual)) if counted else peak
        block.silence[lane] = block.square[SILENCE, lane] if counted else block.silence[lane]
        block.last_residual[lane] = residual if counted else block.last_residual[lane]
        block.last_gap[lane] = block.value[lane] - block.forecast[lane] if counted else block.last_gap[lane]


@leaf
def _learn_weights(block: Block, unit: np.float32, amounts: bool) -> None:
    for stage in range(STAGES):
        for lane in range(LANES):
            step, start, weight = block.step[stage, lane], block.start[stage, lane], block.weight[stage, lane]
            active = block.learning[lane] if block.age[lane] > 1 else ZERO
            active = block.observed[lane] if (block.status[lane] == SCHEDULED) & (stage in (DAY, WEEK)) else active
            # Weighted as by the noise of a Poisson count, so that the busy hours do not decide alone.
            precision = ONE / (TWO * start + step + unit) if amounts else ONE
            keep, scale, deviation = ONE - active * _WEIGHT_GAIN, active * precision * step, block.deviation[lane]
            learned = block.rhythmic[lane] if stage in (DAY, WEEK) else block.learned[lane]
            covariance = keep * block.covariance[stage, lane] + scale * (learned - start)
            energy = keep * block.energy[stage, lane] + scale * step
            block.covariance[stage, lane], block.energy[stage, lane] = covariance, energy
            # Until it is known better, an amount follows the load and nothing else.
            prior = (_LOAD_PRIOR if stage == LOAD else _WEIGHT_PRIOR) * deviation * deviation * precision + TINY
            wanted = (covariance + (prior if amounts and stage == LOAD else ZERO)) / (energy + prior)
            pace = ONE if block.status[lane] == SCHEDULED else _WEIGHT_PACE * deviation / (abs(step) + TINY)
            pace *= active
            block.weight[stage, lane] = min(max(min(max(wanted, weight - pace), weight + pace), ZERO), ONE)


@leaf
def _learn_means(block: Block, amounts: bool) -> None:
    for lane in range(LANES):
        learning, age, usual = block.learning[lane], block.age[lane], block.mean_exposure[lane]
        gain = learning * max(ONE / (age + ONE), MEAN_GAIN)
        move = gain * (block.learned[lane] - block.mean[lane])
        # An amount's forecast stays where it is as long as its mean only moves with the load.
        by_load = gain * block.weight[LOAD, lane] * block.mean[lane] * (block.exposure[lane] - usual) / (usual + TINY)
        net = move - by_load if amounts and usual > 0 else move
        block.shift[lane] = net * (ONE - block.weight[DAY, lane]) if age > 0 else ZERO
        block.mean[lane] += move
        block.mean_exposure[lane] += (gain if usual > 0 else learning) * (block.exposure[lane] - usual)
        present = ONE if (block.value[lane] > 0) | (not amounts) else ZERO
        block.presence[lane] += gain * (present - block.presence[lane])
        block.age[lane] = age + learning


@leaf
def _learn_sums(block: Block, unit: np.float32, amounts: bool) -> None:
    """The past forecasts in the sums move with the mean, or the sums would correct for its lag a second time."""
    slight = f32(0.01) * unit
    for memory in range(SUMS):
        decay = DECAYS[memory]
        for lane in range(LANES):
            learning, value, shift = block.learning[lane], block.learned[lane], block.shift[lane]
            seasonal = block.seasonal[lane] if block.age[lane] > 1 else value
            keep = ONE - decay * learning
            values, forecasts = keep * block.value_sum[memory, lane], keep * block.forecast_sum[memory, lane]
            if amounts:
                forecasts += learning * seasonal
                graphs = (forecasts + slight * min(block.age[lane], ONE / decay)) / (block.mean[lane] - shift + slight)
                # A mean that was near zero would make the sum stand for any number of graphs, and then overflow.
                graphs = min(max(graphs, ZERO), _MOST_OVER_MEAN / decay)
                block.value_sum[memory, lane] = values + learning * value + TINY  # subnormal numbers are slow
                block.forecast_sum[memory, lane] = max(forecasts + shift * graphs, ZERO)
            else:
                precision = learning / block.inflation[lane]
                block.forecast_sum[memory, lane] = forecasts = forecasts + precision
                block.value_sum[memory, lane] = values + precision * (value - seasonal) - shift * forecasts


@leaf
def _add_to_slot(
    block: Block, profile: np.ndarray, sums: np.ndarray, counts: np.ndarray, one_graph: bool, least: np.float32
) -> None:
    """An empty slot learns an incident too, since that may be the rhythm. Other slots learn nothing from it.

    An empty slot of one graph even learns an outlier, which can only make another lone odd graph of its next visit.
    """
    for lane in range(LANES):
        status, observed, learned = block.status[lane], block.observed[lane], block.rhythmic[lane]
        learns, known = observed if (status == 0) | (status == SCHEDULED) else ZERO, profile[lane] == profile[lane]
        first = block.discount[lane] + (block.value[lane] if one_graph | (status != 0) else learned)
        sums[lane] += learns * learned if known else observed * max(first, least)
        counts[lane] += learns if known else observed


@vector_kernel
def learn(blocks: np.ndarray, shared: np.ndarray, amounts: bool, short_days: bool, short_weeks: bool) -> None:
    """The last two say whether the slots of the daily and the weekly profile are one graph long."""
    unit, least = shared[UNIT], ZERO if amounts else f32(-1e36)
    mature = TWO if amounts and shared[ESTABLISHED] else _MATURE
    for number in range(len(blocks)):
        block = blocks[number]
        _choose_what_to_learn(block, unit, amounts, mature)
        _follow_runs(block)
        _learn_noise(block, unit, amounts, mature)
        _learn_weights(block, unit, amounts)
        _learn_means(block, amounts)
        _learn_sums(block, unit, amounts)
        _add_to_slot(block, block.day, block.day_sum, block.day_count, short_days, least)
        _add_to_slot(block, block.week, block.week_sum, block.week_count, short_weeks, least)
        for lane in range(LANES):
            block.discount[lane] = 0
