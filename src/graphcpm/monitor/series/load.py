"""The load that the amounts of a table share: the sum of a basket of means, times how busy the graph is."""

import math

import numpy as np

from graphcpm.monitor.compiled import kernel, leaf
from graphcpm.monitor.series.state import BASKET, LANES, LINK, LOAD

f32 = np.float32
_FEWEST_FOR_LOAD = 4.0
_SATURATION = 20.0  # units of an amount, above which an edge says little more about the load
_LOAD_ROUNDS = 24  # at most; a few will do unless an edge floods
_LEAST_VOTE = f32(0.05)
_SETTLED = 512  # graphs, the memory of a mean
_STEADY = f32(0.75)  # share of graphs in which a part is present
_LEAP = 0.02  # of the basket; learning moves it by less in one graph
_YOUNG_STREAM = 64  # graphs, before which learning moves it by more
_LARGEST_LINK = 14.0


@kernel
def sum_basket(blocks: np.ndarray, young: float, index: int) -> tuple[float, bool]:
    """The sum of the parts' means, and whether a part is waiting to join it.

    A steady part that is new waits until its mean has settled, since it may be larger than all the others.
    """
    total, settled, waiting = f32(0), f32(min(index // 2, _SETTLED)), False
    for number in range(len(blocks)):
        block = blocks[number]
        for lane in range(LANES):
            age, mean = block.age[lane], block.mean[lane] * block.is_part[lane]
            is_steady = (mean > 0) & (block.presence[lane] > _STEADY)
            total += mean if age >= (settled if is_steady else young) else f32(0)
            waiting |= is_steady & (age >= young) & (age < settled + f32(2))
    return float(total), waiting


def link(shared: np.ndarray, basket: float) -> None:
    """Keep the load where it is although the basket has changed, as a price index is chain-linked."""
    if basket > 0 and shared[BASKET] > 0:
        scale = float(shared[LINK]) + math.log(float(shared[BASKET]) / basket)
        shared[LINK] = min(max(scale, -_LARGEST_LINK), _LARGEST_LINK)
    shared[BASKET] = basket


def usual_load(blocks: np.ndarray, shared: np.ndarray, young: float, index: int) -> float:
    """Call it once for each graph."""
    basket, waiting = sum_basket(blocks, young, index)
    if waiting and index >= _YOUNG_STREAM and abs(basket - shared[BASKET]) > _LEAP * basket > 0:
        link(shared, basket)
    elif basket or not waiting:
        shared[BASKET] = basket
    return float(shared[BASKET]) * math.exp(shared[LINK])


@leaf
def relative_load(blocks: np.ndarray, unit: np.float32, young: np.float32) -> np.float32:
    """By what factor the crowd of parts exceeds its means. 1 if there are too few."""
    votes = vote_squares = weighted = f32(0)
    for number in range(len(blocks)):
        block = blocks[number]
        for lane in range(LANES):
            mean = block.mean[lane] * block.is_part[lane]
            weight = block.is_part[lane] / (mean + f32(_SATURATION) * unit) if block.status[lane] == 0 else f32(0)
            weight *= max(block.weight[LOAD, lane], _LEAST_VOTE)  # one that does not follow the load says little of it
            known = (mean > 0) & (block.age[lane] >= young)  # the new edges of a flood must not pass for load
            block.scratch[lane] = weight = weight if known else f32(0)
            votes += weight * mean
            vote_squares += (weight * mean) ** 2
            weighted += weight * min(block.value[lane], f32(30) * (mean + unit))
    if votes * votes <= _FEWEST_FOR_LOAD * vote_squares:
        return f32(1)
    return _huber_ratio(blocks, unit, weighted / votes, votes)


@leaf
def _huber_ratio(blocks: np.ndarray, unit: np.float32, load: np.float32, votes: np.float32) -> np.float32:
    """The parts' values over their means, weighted by `scratch`, so that none can move it alone. Starts at `load`."""
    width = f32(1e9)
    for _ in range(_LOAD_ROUNDS):
        shift = spread = f32(0)
        for number in range(len(blocks)):
            block = blocks[number]
            for lane in range(LANES):
                expected = load * block.mean[lane]
                bound = width * block.mean[lane] + f32(2) * np.sqrt(expected * unit) + unit
                gap = block.scratch[lane] * min(max(block.value[lane] - expected, -bound), bound)
                shift += gap
                spread += abs(gap)
        narrower = f32(1.5) * spread / votes
        load = max(load + shift / votes, f32(0))
        if abs(shift) <= f32(0.003) * load * votes and narrower > f32(0.8) * width:
            break
        width = narrower
    return load
