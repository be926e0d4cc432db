"""The load that the amounts of a table share: the sum of a basket of means, times how busy the graph is."""

import math

import numpy as np

from graphcpm.monitor.compiled import inner, kernel, leaf
from graphcpm.monitor.series.elements import TOTAL_SLOT
from graphcpm.monitor.series.state import BASKET, LANES, LINK, LOAD, MEAN_MEMORY

f32 = np.float32
BUSY = 50.0
"""Units of an amount. An empty graph where fewer were expected may be a quiet one."""
_REPLACED = f32(0.1)  # of their means, while the total holds up: known parts this low have been replaced
_FEWEST_FOR_LOAD = 4.0
_SATURATION = 20.0  # units of an amount, above which an edge says little more about the load
_LOAD_ROUNDS = 24  # at most; a few will do unless an edge floods
_HELD_VOTE = f32(0.05)  # so that parts in an incident have a say only if few others are left
_STEADY = f32(0.75)  # share of graphs in which a part is present
_LEAP = 0.02  # of the basket; learning moves it by less in one graph
_YOUNG_STREAM = 64  # graphs, before which learning moves it by more
_FARTHEST = f32(2)  # times; a part that is seen only at night says little about its mean by day
_LARGEST_LINK = 14.0


@inner
def _align_means(blocks: np.ndarray, settled: np.float32) -> None:
    """Sets `shift` to each part's mean under one and the same load. One that is young or has paused saw another."""
    loads = count = f32(0)
    for number in range(len(blocks)):
        block = blocks[number]
        for lane in range(LANES):
            counts = block.is_part[lane] if block.age[lane] >= settled else f32(0)
            loads, count = loads + counts * block.mean_exposure[lane], count + counts
    usual = loads / count if count else f32(0)
    for number in range(len(blocks)):
        block = blocks[number]
        for lane in range(LANES):
            own = block.mean_exposure[lane]
            scale = min(max(usual / own, f32(1) / _FARTHEST), _FARTHEST) if (own > 0) & (usual > 0) else f32(1)
            scale = f32(1) + block.weight[LOAD, lane] * (scale - f32(1))
            block.shift[lane] = block.mean[lane] * block.is_part[lane] * scale


@kernel
def sum_basket(blocks: np.ndarray, young: float, index: int) -> tuple[float, bool]:
    """The sum of the parts' means, and whether a part is waiting to join it.

    A steady part that is new waits until its mean has settled, since it may be larger than all the others.
    """
    total, settled, waiting = f32(0), f32(min(index // 2, MEAN_MEMORY)), False
    _align_means(blocks, settled)
    for number in range(len(blocks)):
        block = blocks[number]
        for lane in range(LANES):
            age, mean = block.age[lane], block.shift[lane]
            is_steady = (mean > 0) & (block.presence[lane] > _STEADY)
            total += mean if age >= (settled if is_steady else young) else f32(0)
            waiting |= is_steady & (age >= young) & (age < settled + f32(2))
    return float(total), waiting


def link(shared: np.ndarray, basket: float) -> None:
    """Keep the load where it is although the basket has changed, as a price index is chain-linked."""
    if basket > 0 and shared[BASKET] > 0:
        scale = float(shared[LINK]) + math.log(float(shared[BASKET]) / basket)
        shared[BASKET], shared[LINK] = basket, min(max(scale, -_LARGEST_LINK), _LARGEST_LINK)


def usual_load(blocks: np.ndarray, shared: np.ndarray, young: float, index: int) -> float:
    """Call it once for each graph."""
    basket, waiting = sum_basket(blocks, young, index)
    if waiting and index >= _YOUNG_STREAM and abs(basket - shared[BASKET]) > _LEAP * basket > 0:
        link(shared, basket)
    shared[BASKET] = basket or shared[BASKET]  # while all parts wait, the old basket stands in
    return float(shared[BASKET]) * math.exp(shared[LINK])


@leaf
def relative_load(blocks: np.ndarray, unit: np.float32, young: np.float32) -> np.float32:
    """By what factor the crowd of parts exceeds its means, or 1 if there are too few. Call `usual_load` first.

    If the traffic has moved to new parts, as when all nodes are renamed, only the total still shows the load.
    """
    votes = vote_squares = weighted = steady = f32(0)
    for number in range(len(blocks)):
        block = blocks[number]
        for lane in range(LANES):
            mean = block.shift[lane]
            vote = f32(1) if block.status[lane] == 0 else _HELD_VOTE
            weight = vote * block.is_part[lane] / (mean + f32(_SATURATION) * unit)
            known = (mean > 0) & (block.age[lane] >= young)  # the new edges of a flood must not pass for load
            block.scratch[lane] = weight = weight if known else f32(0)
            votes += weight * mean
            steady += mean if block.presence[lane] > _STEADY else f32(0)
            vote_squares += (weight * mean) ** 2
            weighted += weight * min(block.value[lane], f32(30) * (mean + unit))
    if votes * votes <= _FEWEST_FOR_LOAD * vote_squares:
        return f32(1)
    of_crowd, total = _huber_ratio(blocks, unit, weighted / votes, votes), blocks[0]
    value, mean, expected = total.value[TOTAL_SLOT], total.mean[TOTAL_SLOT], total.forecast[TOTAL_SLOT]
    of_total = min(value, f32(2) * expected) / (mean + unit)
    holds_up = expected >= BUSY * unit and f32(2) * value > expected
    is_gone = f32(2) * steady > mean and of_crowd < _REPLACED * min(of_total, f32(1))  # thin parts may rest by chance
    return of_total if holds_up and is_gone else of_crowd


@leaf
def _huber_ratio(blocks: np.ndarray, unit: np.float32, load: np.float32, votes: np.float32) -> np.float32:
    """The parts' values over their means, weighted by `scratch`, so that none can move it alone. Starts at `load`."""
    width = f32(1e9)
    for _ in range(_LOAD_ROUNDS):
        shift = spread = f32(0)
        for number in range(len(blocks)):
            block = blocks[number]
            for lane in range(LANES):
                expected = load * block.shift[lane]
                bound = width * block.shift[lane] + f32(2) * np.sqrt(expected * unit) + unit
                gap = block.scratch[lane] * min(max(block.value[lane] - expected, -bound), bound)
                shift += gap
                spread += abs(gap)
        narrower = f32(1.5) * spread / votes
        load = max(load + shift / votes, f32(0))
        if abs(shift) <= f32(0.003) * load * votes and narrower > f32(0.8) * width:
            break
        width = narrower
    return load
