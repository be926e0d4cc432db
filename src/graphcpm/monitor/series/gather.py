"""Puts one graph's values into the series of its edges, and adds them up for its nodes and its total."""

import numpy as np

from graphcpm.monitor.compiled import kernel, leaf, vector_kernel
from graphcpm.monitor.series.elements import EDGE, NO_SLOT, NODE, TOTAL_SLOT
from graphcpm.monitor.series.state import COVERED, FREE, LANES, LOAD, SCHEDULED

f32 = np.float32
_LARGEST = 1e15
_FEWEST_FOR_LOAD = 4.0
_SATURATION = 20.0  # units of an amount, above which an edge says little more about the load
_LOAD_ROUNDS = 24  # at most; a few will do unless an edge floods
_LEAST_VOTE = f32(0.05)
_KNOWN_LEVEL = 3  # observations


@leaf
def _at(slot: int) -> tuple[int, int]:
    return np.uint64(slot) // np.uint64(LANES), np.uint64(slot) % np.uint64(LANES)  # type: ignore[return-value]


@leaf
def _add(blocks: np.ndarray, slot: int, value: float, exposure: float) -> None:
    if slot != NO_SLOT:
        number, lane = _at(slot)
        blocks[number].value[lane] += value
        blocks[number].exposure[lane] += exposure


@leaf
def _add_to_aggregates(blocks: np.ndarray, source: int, target: int, value: float, exposure: float) -> None:
    _add(blocks, TOTAL_SLOT, value, exposure)
    _add(blocks, source, value, exposure)
    if target != source:
        _add(blocks, target, value, exposure)


@leaf
def _common_load(blocks: np.ndarray, unit: np.float32, young: np.float32) -> np.float32:
    """What the parts would add up to if each followed the crowd: Huber's estimate, so that none can move it alone."""
    total = votes = vote_squares = weighted = f32(0)
    for number in range(len(blocks)):
        block = blocks[number]
        for lane in range(LANES):
            mean = block.mean[lane] * block.is_part[lane]
            weight = block.is_part[lane] / (mean + f32(_SATURATION) * unit) if block.status[lane] == 0 else f32(0)
            weight *= max(block.weight[LOAD, lane], _LEAST_VOTE)  # one that does not follow the load says little of it
            known = (mean > 0) & (block.age[lane] >= young)  # the new edges of a flood must not pass for load
            block.scratch[lane] = weight = weight if known else f32(0)
            total += mean if known else f32(0)
            votes += weight * mean
            vote_squares += (weight * mean) ** 2
            weighted += weight * min(block.value[lane], f32(30) * (mean + unit))
    if votes * votes <= _FEWEST_FOR_LOAD * vote_squares:
        return total
    load, width = weighted / votes, f32(1e9)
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
    return load * total


@leaf
def _add_up(
    blocks: np.ndarray, slots: np.ndarray, values: np.ndarray, exposures: np.ndarray, weighted: np.ndarray
) -> None:
    for number in range(len(blocks)):
        block = blocks[number]
        for lane in range(LANES):
            block.value[lane] = block.exposure[lane] = 0
    for row in range(len(slots)):
        value = min(values[row], _LARGEST) if values[row] > 0 else 0.0
        exposure = min(exposures[row], _LARGEST) if exposures[row] > 0 else 0.0
        _add(blocks, slots[row, 2], value, exposure)
        _add_to_aggregates(
            blocks, slots[row, 0], slots[row, 1], value, min(weighted[row], _LARGEST) if exposure else 0.0
        )


@vector_kernel
def gather_amounts(blocks: np.ndarray, slots: np.ndarray, values: np.ndarray, unit: float, young: float) -> float:
    """Every series but the total is judged against the common load, which is returned."""
    _add_up(blocks, slots, values, values, values)
    load = _common_load(blocks, f32(unit), f32(young))
    for number in range(len(blocks)):
        block = blocks[number]
        for lane in range(LANES):
            block.exposure[lane], block.observed[lane] = load, block.in_use[lane]
    blocks[0].exposure[TOTAL_SLOT] = 0
    return float(load)


@kernel
def gather_errors(blocks: np.ndarray, slots: np.ndarray, errors: np.ndarray, calls: np.ndarray) -> None:
    """Errors are judged against the calls, and are unobserved without any.

    In a node or the total, calls count by how error-prone their edge is, so that a new mix of calls is no change.
    """
    usual_errors = usual_calls = 0.0
    for number in range(len(blocks)):
        block = blocks[number]
        for lane in range(LANES):
            usual_errors += block.is_part[lane] * block.mean[lane]
            usual_calls += block.is_part[lane] * block.mean_exposure[lane]
    weighted, rate = calls.copy(), usual_errors / max(usual_calls, 1e-30)
    for row in range(len(slots)):
        if slots[row, 2] != NO_SLOT:
            number, lane = _at(slots[row, 2])
            block = blocks[number]
            graphs = min(block.age[lane], 512)
            weighted[row] *= (graphs * block.mean[lane] + 1) / (graphs * block.mean_exposure[lane] * rate + 1)
    _add_up(blocks, slots, errors, calls, weighted)
    for number in range(len(blocks)):
        block = blocks[number]
        for lane in range(LANES):
            block.observed[lane] = block.exposure[lane] > 0


@kernel
def gather_levels(blocks: np.ndarray, slots: np.ndarray, values: np.ndarray, rows: np.ndarray) -> None:
    """An aggregate is the mean departure of its parts from their own means, so a new mix of parts does not move it."""
    for number in range(len(blocks)):
        block = blocks[number]
        for lane in range(LANES):
            block.value[lane] = block.exposure[lane] = block.observed[lane] = 0
    for row in range(len(slots)):
        if slots[row, 2] == NO_SLOT or np.isnan(values[row]):
            continue
        number, lane = _at(slots[row, 2])
        block, value = blocks[number], min(max(values[row], -_LARGEST), _LARGEST)
        block.value[lane], block.exposure[lane] = value, rows[row] if rows[row] > 1 else 1
        if block.age[lane] >= _KNOWN_LEVEL:
            precision = min(1 / np.float64(block.deviation[lane]) ** 2, 1e20)
            block.scratch[lane] = precision
            _add_to_aggregates(blocks, slots[row, 0], slots[row, 1], precision * (value - block.mean[lane]), precision)
        else:
            block.scratch[lane] = 0
    for number in range(len(blocks)):
        block = blocks[number]
        for lane in range(LANES):
            observed = block.exposure[lane] > 0
            block.observed[lane] = observed
            if observed and not block.is_part[lane]:
                block.value[lane] /= block.exposure[lane]


@kernel
def discount_held(blocks: np.ndarray, elements: np.ndarray, amounts: bool) -> None:
    """A part that is held counts as its forecast in the aggregates that are not part of its incident."""
    for slot in range(len(elements)):
        element = elements[slot]
        number, lane = _at(slot)
        block = blocks[number]
        if (
            (element.role != EDGE and element.role != NODE)
            or block.status[lane] in (FREE, SCHEDULED)
            or not block.observed[lane]
        ):
            continue
        gap = block.value[lane] - block.forecast[lane]
        source, target = np.int64(element.source), np.int64(element.target)
        for aggregate in (np.int64(TOTAL_SLOT), source, target if target != source else NO_SLOT):
            other, place = _at(int(max(aggregate, 0)))
            whole = blocks[other]
            is_apart = whole.status[place] == FREE or whole.incident[place] != block.incident[lane]
            if aggregate != NO_SLOT and is_apart and whole.observed[place]:
                part = min(gap, whole.value[place]) if amounts else gap * block.scratch[lane] / whole.exposure[place]
                whole.value[place] -= part
                whole.discount[place] += part


@kernel
def cover(blocks: np.ndarray, elements: np.ndarray) -> int:
    """Marks the edges of held nodes as covered, and frees those of other nodes. Returns how many are not free."""
    count = 0
    for slot in range(len(elements)):
        element = elements[slot]
        number, lane = _at(slot)
        status = blocks[number].status[lane]
        if element.role == EDGE and status in (FREE, COVERED):
            status = FREE
            for end in (element.source, element.target):
                other, place = _at(max(end, 0))
                if end != NO_SLOT and blocks[other].status[place] != FREE:
                    status, blocks[number].incident[lane] = COVERED, blocks[other].incident[place]
            blocks[number].status[lane] = status
        count += status != FREE
    return count
