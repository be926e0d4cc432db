"""Puts one graph's values into the series of its edges, and adds them up for its nodes and its total."""

import numpy as np

from graphcpm.monitor.compiled import kernel, leaf, vector_kernel
from graphcpm.monitor.series.elements import EDGE, NO_SLOT, NODE, TOTAL_SLOT
from graphcpm.monitor.series.load import BUSY, relative_load
from graphcpm.monitor.series.state import COVERED, FREE, LANES, MEAN_MEMORY, SCHEDULED

f32 = np.float32
_LARGEST = 1e15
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
def gather_amounts(
    blocks: np.ndarray, slots: np.ndarray, values: np.ndarray, unit: float, young: float, usual: float
) -> float:
    """Every series but the total is judged against the common load, which is returned."""
    _add_up(blocks, slots, values, values, values)
    load = f32(usual) * relative_load(blocks, f32(unit), f32(young))
    # An outage of everything says nothing about single edges, and would spoil what they have learned.
    total = blocks[0]
    was_busy = total.forecast[TOTAL_SLOT] >= BUSY * unit or (total.mean[TOTAL_SLOT] == 0 and young > 0)
    is_outage = was_busy and load == 0 and total.value[TOTAL_SLOT] == 0
    for number in range(len(blocks)):
        block = blocks[number]
        for lane in range(LANES):
            block.exposure[lane], block.observed[lane] = load, f32(0) if is_outage else block.in_use[lane]
    total.exposure[TOTAL_SLOT], total.observed[TOTAL_SLOT] = 0, 1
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
            # Weighted by age, so that new edges do not move the rate at once.
            graphs = block.is_part[lane] * min(block.age[lane], MEAN_MEMORY)
            usual_errors += graphs * block.mean[lane]
            usual_calls += graphs * block.mean_exposure[lane]
    weighted, rate = calls.copy(), usual_errors / max(usual_calls, 1e-30)
    for row in range(len(slots)):
        if slots[row, 2] != NO_SLOT:
            number, lane = _at(slots[row, 2])
            block = blocks[number]
            graphs = min(block.age[lane], MEAN_MEMORY)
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
