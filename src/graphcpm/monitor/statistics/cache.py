"""The incremental distance cache."""

import numpy as np

from graphcpm.monitor.compiled import kernel

LEVELS = 1 << 18  # the sum of squared levels over the largest window still fits 63 bits
_PADDING = 16  # rows a power of two apart would fight over the same lines of the processor's cache
ROW_SUMS, BLOCK_SUMS, SQUARES, _SCRATCH = range(4)


@kernel
def soften(distance: np.float32, bandwidth: np.float32) -> np.float32:
    """Bounded, so that one wild graph cannot drown the rest. Like the distance itself, it is of negative type."""
    square = distance * distance
    return square / (square + bandwidth * bandwidth)


@kernel
def _levels(row: np.ndarray, first_slot: int, bandwidth: np.float32, out: np.ndarray) -> None:
    """Softened distances, as whole numbers, from `first_slot` on around the ring."""
    straight = min(len(out), len(row) - first_slot)
    for source, target in (
        (row[first_slot : first_slot + straight], out),
        (row[: len(out) - straight], out[straight:]),
    ):
        for place in range(len(source)):
            target[place] = np.int32(soften(source[place], bandwidth) * np.float32(LEVELS))


@kernel
def _admit(matrix: np.ndarray, sums: np.ndarray, index: int, held: int, bandwidth: np.float32) -> None:
    """Update the sums over `held` graphs before `index`, oldest first, for that graph's joining them."""
    capacity = len(matrix)
    row_sums, block_sums, levels = sums[ROW_SUMS], sums[BLOCK_SUMS], sums[_SCRATCH]
    total = squares = 0
    _levels(matrix[index % capacity, :capacity], (index - held) % capacity, bandwidth, levels[:held])
    for place in range(held):
        row_sums[place] += levels[place]
        squares += levels[place] * levels[place]
    for place in range(held - 1, -1, -1):
        total += levels[place]
        block_sums[place] += 2 * total
    row_sums[held], block_sums[held] = total, 0
    sums[SQUARES, 0] += 2 * squares


@kernel
def _evict(matrix: np.ndarray, sums: np.ndarray, slot: int, bandwidth: np.float32) -> None:
    capacity = len(matrix)
    row_sums, block_sums, levels = sums[ROW_SUMS], sums[BLOCK_SUMS], sums[_SCRATCH]
    _levels(matrix[slot, :capacity], (slot + 1) % capacity, bandwidth, levels[: capacity - 1])
    squares = 0
    for place in range(capacity - 1):
        row_sums[place] = row_sums[place + 1] - levels[place]
        block_sums[place] = block_sums[place + 1]
        squares += levels[place] * levels[place]
    sums[SQUARES, 0] -= 2 * squares


@kernel
def _push(
    matrix: np.ndarray, sums: np.ndarray, row: np.ndarray, first: int, index: int, held: int, bandwidth: float
) -> None:
    """The slots of graphs before index `first` are still empty."""
    capacity, width = len(matrix), np.float32(bandwidth)
    slot = index % capacity
    if held == capacity:
        _evict(matrix, sums, slot, width)
        held -= 1
    for other in range(capacity):
        matrix[slot, other] = row[other]
    oldest = slot - min(index - first, capacity - 1)
    for other in range(oldest, slot):  # a negative one counts from the end
        matrix[other, slot] = row[other]
    matrix[slot, slot] = 0
    _admit(matrix, sums, index, held, width)


@kernel
def _sum_again(matrix: np.ndarray, sums: np.ndarray, first: int, stop: int, bandwidth: float) -> None:
    sums[:] = 0
    for index in range(first, stop):
        _admit(matrix, sums, index, index - first, np.float32(bandwidth))


@kernel
def _copy_in_order(matrix: np.ndarray, first: int, ordered: np.ndarray) -> None:
    capacity, count = len(matrix), len(ordered)
    first_slot = first % capacity
    straight = min(count, capacity - first_slot)
    for place in range(count):
        row, out = matrix[(first + place) % capacity], ordered[place]
        for source, target in (
            (row[first_slot : first_slot + straight], out),
            (row[: count - straight], out[straight:]),
        ):
            for column in range(len(source)):
                target[column] = source[column]


class DistanceCache:
    """Distances among a stream's latest graphs in one view, and running sums over the newest `held` of them.

    Graph `index` lives in slot `index % capacity`. A push costs O(capacity). The sums are of whole numbers, so they
    never drift, and summing again after a restart gives the same bits. The rows of `sums` run oldest first:
    `ROW_SUMS` has each graph's levels to all the others, `BLOCK_SUMS` the levels of all ordered pairs among a graph
    and the newer ones, and `SQUARES` starts with the sum of all squared levels.
    """

    def __init__(self, capacity: int, first: int = 0) -> None:
        self.matrix = np.zeros((capacity, capacity + _PADDING), np.float32)
        self.sums = np.zeros((4, capacity), np.int64)
        self.capacity = capacity
        self._first = self.stop = first
        self.held = 0
        self.bandwidth = 1.0

    def push(self, row: np.ndarray) -> None:
        """Add the next graph, given its distance to the graph in each slot."""
        _push(self.matrix, self.sums, row, self._first, self.stop, self.held, self.bandwidth)
        self.stop += 1
        self.held += self.held < self.capacity

    def restart(self, first: int, bandwidth: float) -> None:
        """Sum over the graphs from index `first` only. Older distances stay."""
        self.bandwidth, self.held = bandwidth, self.stop - first
        _sum_again(self.matrix, self.sums, first, self.stop, bandwidth)

    def distances(self, first: int, stop: int) -> np.ndarray:
        """Among these graphs, oldest first."""
        ordered = np.empty((stop - first, stop - first), np.float32)  # numpy asks for huge pages, and numba does not
        _copy_in_order(self.matrix, first, ordered)
        return ordered
