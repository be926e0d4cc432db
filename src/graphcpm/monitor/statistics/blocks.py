"""Sums over blocks of a matrix, each in constant time."""

import numpy as np

from graphcpm.monitor.compiled import kernel

Positions = int | np.ndarray


@kernel
def _cumulative(matrix: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(matrix) + 1, len(matrix) + 1))
    for graph in range(len(matrix)):
        row, above, out, running = matrix[graph], sums[graph, 1:], sums[graph + 1, 1:], 0.0
        for other in range(len(matrix)):
            running += row[other]
            out[other] = above[other] + running
    return sums


class BlockSums:
    def __init__(self, matrix: np.ndarray) -> None:
        self._sums = _cumulative(matrix)

    def around(self, first: Positions, split: Positions, stop: Positions) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sums across the split, within the rows from `first` up to it, and within those from it up to `stop`."""
        return (
            self._block(first, split, split, stop),
            self._block(first, split, first, split),
            self._block(split, stop, split, stop),
        )

    def _block(self, top: Positions, bottom: Positions, left: Positions, right: Positions) -> np.ndarray:
        sums = self._sums
        return sums[bottom, right] - sums[top, right] - sums[bottom, left] + sums[top, left]
