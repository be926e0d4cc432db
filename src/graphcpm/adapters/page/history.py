"""A stream's evidence or volume over time, in bounded memory."""

from array import array
from collections.abc import Callable
from math import nan
from typing import Any

import numpy as np

RECENT = 256
_OLDER = 256
INDEX, TIME, VALUE = range(3)


def peaks(points: np.ndarray, stride: int) -> np.ndarray:
    """Downsamples rows of (index, time, value) to the highest in every `stride` indices, so no spike is lost."""
    buckets = points[:, INDEX] // stride
    order = np.lexsort((-points[:, VALUE], buckets))
    return points[order[np.diff(buckets, prepend=-1) > 0]]


def means(points: np.ndarray, stride: int) -> np.ndarray:
    """The mean of every `stride` indices, placed at the first. A point stands for all indices up to the next one."""
    weights = np.diff(points[:, INDEX], append=points[-1:, INDEX] + 1)
    starts = np.flatnonzero(np.diff(points[:, INDEX] // stride, prepend=-1))
    thinned = points[starts]
    thinned[:, VALUE] = np.add.reduceat(weights * points[:, VALUE], starts) / np.add.reduceat(weights, starts)
    return thinned


def without_flats(points: np.ndarray) -> np.ndarray:
    """Drops most points within flat runs. Evidence is 0 most of the time."""
    moving = np.diff(points[:, VALUE], prepend=nan, append=nan) != 0
    return points[moving[:-1] | moving[1:] | (np.arange(len(points)) % 16 == 0)]


def time_axis(times: np.ndarray) -> list[float]:
    """Empty unless the times are all known and increasing."""
    return times.tolist() if len(times) > 1 and (np.diff(times) > 0).all() else []


def columns(points: np.ndarray) -> dict[str, list[Any]]:
    """The points as a list for each column, ready for JSON."""
    return {
        "index": points[:, INDEX].astype(int).tolist(),
        "time": time_axis(points[:, TIME]),
        "value": [float(f"{value:.4g}") if value else 0 for value in points[:, VALUE].tolist()],
    }


class History:
    """A value for every one of the latest graphs, and `peaks` or `means` of all earlier ones."""

    __slots__ = ("_first", "_older", "_recent", "_stride", "_thin")

    def __init__(self, first: int, thin: Callable[[np.ndarray, int], np.ndarray] = peaks) -> None:
        self._first, self._thin = first, thin
        self._recent = array("d")
        self._older = np.empty((0, 3))
        self._stride = 1

    def add(self, time: float | None, value: float) -> None:
        recent = self._recent
        recent.fromlist([nan if time is None else time, value])  # one call, so Ctrl-C cannot leave half a pair
        if len(recent) == 4 * RECENT:
            self._fold()

    def last_step(self) -> float:
        """The seconds between the times of the last two graphs, or 0 if that is unknown."""
        tail = self._recent[-4:]
        return tail[2] - tail[0] if len(tail) == 4 and tail[2] > tail[0] else 0.0

    def recent(self) -> np.ndarray:
        pairs = np.array(self._recent).reshape(-1, 2)
        return np.column_stack([self._first + np.arange(len(pairs)), pairs])

    def points(self) -> np.ndarray:
        return np.concatenate([self._older, self.recent()])

    def even_points(self) -> np.ndarray:
        """All points, with the latest graphs downsampled to the stride of the earlier ones."""
        return self._thin(self.points(), self._stride) if self._stride > 1 else self.points()

    def _fold(self) -> None:
        older = np.concatenate([self._older, self.recent()[:RECENT]])
        while older[-1, INDEX] - older[0, INDEX] >= _OLDER * self._stride:
            self._stride *= 2
        self._older = self._thin(older, self._stride)
        self._first += RECENT
        del self._recent[: 2 * RECENT]
