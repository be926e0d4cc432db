"""How rare a score is, judged from the peaks that series of the same kind have reached before.

This is the peaks-over-threshold method (Siffer, Fouque, Termier and Largouët, "Anomaly Detection in Streams with
Extreme Value Theory", KDD 2017). Scores are compressed so that a tail that falls like a power becomes exponential, and
the highest peaks are extended by an exponential tail. A peak that raised an alert is left out. So
incidents teach nothing, however often they come, while bursts of every size push the threshold up through themselves.
"""

import numpy as np

from graphcpm.monitor.compiled import kernel, leaf, vector_kernel
from graphcpm.monitor.series.elements import TOTAL_SLOT
from graphcpm.monitor.series.state import FIRST_SUM, JUMP, LANES, RUN, SILENCE, TESTS, Block

f32 = np.float32
PARTS, THIN_PARTS, NODES, THIN_NODES, TOTALS = range(5)
POOLS = (TOTALS + 1) * 2 * TESTS
"""Peaks are pooled by kind of series, by direction and by test."""
BINS, _BIN_WIDTH = 200, 0.2
MEMORY = 50_000  # graphs
FARTHEST_REACH = 4.0
"""A tail is extended to e⁴, or 55, times the graphs that it was fitted on. Farther out it would be guesswork."""

_SURGE_REACH = 2.0  # more, for amounts that rise: the tail of traffic bursts grows heavier the farther it is seen
_SURGE_HORIZON = 200_000  # graphs that their tail is extended to, however young the stream
_NODE_DOWN_REACH = 2.0  # less, since the longest silences of whole nodes are outages themselves
_KNEE = 6.0  # scores above this are compressed
_GATES = (1.6, 3.4, 2.8, 2.2, 2.2, 2.2)  # for each test, the score above which an excursion begins
_SPANS = (1.0, 1.0, 2.0, 2.0, 6.0, 18.0)  # for each test, the graphs between two scores that are about independent
# For each test, its threshold under normal noise, over that of one normal score.
_NORMAL_FACTORS = (0.8, 1.1, 1.4, 1.0, 1.0, 1.0)
_FITTED_PEAKS, _UPPER_SHARE = 24.0, 0.3
_PRIOR_PEAKS, _PRIOR_SCALE = 6.0, 0.35  # about that of normal noise
_YOUTH = 22.0  # graphs; a stream as young as this has hardly shown its tails, and its thresholds are doubled


@leaf
def _compressed(score: float) -> float:
    return score if score <= _KNEE else _KNEE * (1 + np.log(score / _KNEE))


@kernel
def normal_threshold(log_rarity: float) -> float:
    """About the score that normal noise passes once in e^`log_rarity` tries."""
    return float(np.sqrt(2 * log_rarity - np.log(4 * np.pi * log_rarity)))


@leaf
def _pool_of(block: Block, lane: int, slot: int, test: int, score: float, young: float) -> int:
    thin = block.presence[lane] < 0.5 or block.age[lane] < young
    kind = TOTALS if slot == TOTAL_SLOT else (PARTS if block.is_part[lane] else NODES) + thin
    return (kind * 2 + (score < 0)) * TESTS + test


@kernel
def thresholds_by_slot(blocks: np.ndarray, young: float, thresholds: np.ndarray) -> np.ndarray:
    """A row for each test."""
    own = np.empty((TESTS, len(blocks) * LANES))
    for slot in range(own.shape[1]):
        block, lane = blocks[slot // LANES], slot % LANES
        for test in range(TESTS):
            own[test, slot] = thresholds[_pool_of(block, lane, slot, test, block.score[test, lane], young)]
    return own


@vector_kernel
def follow_peaks(
    blocks: np.ndarray, young: float, highest: np.ndarray, histograms: np.ndarray, means: np.ndarray
) -> None:
    """Find the highest score of each pool, and count the peak of each excursion that has ended.

    An excursion teaches nothing while it lasts, since it may be the start of an incident. `means` gets the parts'
    mean square score in each sum test.
    """
    highest[:], means[:], parts = 0, 0, f32(0)
    for number in range(len(blocks)):
        block = blocks[number]
        for lane in range(LANES):
            tested = block.observed[lane] if block.status[lane] + block.muted[lane] == 0 else f32(0)
            excess = f32(0)
            for test in range(TESTS):
                excess = max(excess, abs(block.score[test, lane]) - f32(_GATES[test]), abs(block.peak[test, lane]))
            block.scratch[lane], block.shift[lane] = excess * tested, tested * block.is_part[lane]
            parts += tested * block.is_part[lane]
        for test in range(FIRST_SUM, TESTS):
            squares = f32(0)
            for lane in range(LANES):
                squares += block.shift[lane] * min(block.score[test, lane] * block.score[test, lane], f32(9))
            means[test - FIRST_SUM] += squares
        for lane in range(LANES):
            for test in range(TESTS if block.scratch[lane] > 0 else 0):
                slot, score, peak = number * LANES + lane, block.score[test, lane], block.peak[test, lane]
                if peak and (abs(score) <= _GATES[test] or score * peak < 0):
                    pool = _pool_of(block, lane, slot, test, peak, young)
                    is_shared = test == SILENCE and peak < 0 and not block.is_part[lane]  # by both sides of a node
                    weight = 0.5 if is_shared else 1.0
                    histograms[pool, min(int(_compressed(abs(peak)) / _BIN_WIDTH), BINS - 1)] += weight
                    block.peak[test, lane] = peak = 0
                if abs(score) > _GATES[test]:
                    pool = _pool_of(block, lane, slot, test, score, young)
                    highest[pool] = max(highest[pool], abs(score))
                    block.peak[test, lane] = score if abs(score) > abs(peak) else peak
    for test in range(TESTS - FIRST_SUM):
        means[test] /= max(parts, 1)


@leaf
def _peak_of_rank(histogram: np.ndarray, rank: float, gate: float) -> float:
    """Counting from the highest. If there are too few, the rest are taken to lie at the gate."""
    for place in range(BINS - 1, -1, -1):
        if histogram[place] >= rank:
            return max((place + 1 - rank / histogram[place]) * _BIN_WIDTH, gate)
        rank -= histogram[place]
    return gate


@kernel
def fit_tail(histogram: np.ndarray, gate: float, floor: float, reach: float) -> tuple[float, float]:
    """The compressed threshold and the tail's scale. That comes from two ranks, which a few outliers do not move."""
    count, upper = min(_FITTED_PEAKS, histogram.sum()), _FITTED_PEAKS * _UPPER_SHARE
    anchor = _peak_of_rank(histogram, _FITTED_PEAKS, gate)
    measured = (_peak_of_rank(histogram, upper, gate) - anchor) / np.log(max(count / upper, 2))
    scale = (count * measured + _PRIOR_PEAKS * _PRIOR_SCALE) / (count + _PRIOR_PEAKS)
    return max(anchor + scale * (np.log(count + 1) + reach), _compressed(floor)), scale


@kernel
def judge(
    highest: np.ndarray,
    histograms: np.ndarray,
    seen: int,
    series: int,
    log_rarity: float,
    surges: bool,
    thresholds: np.ndarray,
) -> float:
    """Fills in the threshold of each pool that comes near it. Returns by how many nats the best passes its own.

    No threshold is lower than normal noise in this many series needs, to pass once in e^`log_rarity` graphs.
    """
    best, reach = -np.inf, log_rarity - np.log(MEMORY * (1 - np.exp(-seen / MEMORY)))
    for pool in range(POOLS):
        thresholds[pool], test, kind = np.inf, pool % TESTS, pool // (2 * TESTS)
        if highest[pool] <= 2.5:
            continue
        nats = log_rarity + np.log((1 if kind == TOTALS else series) / _SPANS[test])
        is_positive = pool // TESTS % 2 == 0
        is_node_down = test == SILENCE and not is_positive and kind in (NODES, THIN_NODES)
        # If a node's two sides are independent, the score of their joint silence is as rare as a normal one, and
        # needs no factor. If they are not, it has more peaks, and the fitted tail raises the threshold.
        factor = 1.0 if is_node_down else _NORMAL_FACTORS[test]
        factor = max(factor, 1.0) if kind == TOTALS else factor  # a total wanders, so two residuals say little more
        floor = normal_threshold(nats) * factor * (1 + (_YOUTH / seen) ** 2)
        if highest[pool] > (0.5 if test in (JUMP, RUN) else 0.6) * floor:
            peaks = histograms[pool]
            if kind == TOTALS:  # one series has too few peaks of its own
                peaks = peaks + histograms[pool - 2 * TESTS] + histograms[pool - 4 * TESTS]
            # A thin series that jumps is judged in the units of its amount, where the tail ends sooner.
            is_thin_jump = test == JUMP and kind in (THIN_PARTS, THIN_NODES)
            farthest = FARTHEST_REACH
            if is_node_down:
                farthest = _NODE_DOWN_REACH
            elif surges and is_positive and test != SILENCE:
                farthest = max(farthest + (-1 if is_thin_jump else _SURGE_REACH), np.log(_SURGE_HORIZON / seen))
            threshold, scale = fit_tail(peaks, _GATES[test], floor, min(reach, farthest))
            thresholds[pool] = threshold if threshold <= _KNEE else _KNEE * np.exp(threshold / _KNEE - 1)
            best = max(best, (_compressed(highest[pool]) - threshold) / scale)
    return best
