"""Puts the rows of a recording in order of time, in bounded memory."""

from collections.abc import Iterator
from itertools import pairwise
from tempfile import TemporaryFile
from typing import IO

import numpy as np

from graphcpm.adapters.formats.values.rows import NO_TIME, Rows, join_rows

_IN_MEMORY = 1 << 27  # bytes
_CELLS_PER_BUCKET = 1 << 23
_SAMPLED_EVERY = 256
_BYTES_PER_WORD = 64

_Kept = Rows | tuple[int, int]
"""The rows themselves, or where they start in the file and their length."""


class TimeSorter:
    """Keeps batches aside, on disk when they are many, and deals them into buckets if they were out of order."""

    def __init__(self, cells_per_bucket: int = _CELLS_PER_BUCKET, in_memory: int = _IN_MEMORY) -> None:
        self._file: IO[bytes] | None = None
        self._cells_per_bucket, self._memory_left = cells_per_bucket, in_memory
        self._batches: list[_Kept] = []
        self._samples: list[np.ndarray] = []
        self._latest = NO_TIME
        self.attributes: set[str] = set()
        self.in_order = True
        self.count = 0

    def add(self, rows: Rows) -> None:
        times = rows.times
        self.in_order = self.in_order and times[0] >= self._latest and bool((times[1:] >= times[:-1]).all())
        self._latest = times[-1]
        self._samples.append(times[-self.count % _SAMPLED_EVERY :: _SAMPLED_EVERY].copy())
        self._batches.append(self._write(rows))
        self.attributes.update(rows.attributes)
        self.count += len(rows)

    def sorted(self) -> Iterator[Rows]:
        if self.in_order:
            yield from map(self._read, self._batches)
            return
        step = max(self._cells_per_bucket // (8 + len(self.attributes)) // _SAMPLED_EVERY, 1)
        cuts = np.unique(np.sort(np.concatenate(self._samples))[step::step])
        buckets: list[list[_Kept]] = [[] for _ in range(len(cuts) + 1)]
        for rows in map(_by_time, map(self._read, self._batches)):
            bounds = pairwise([0, *np.searchsorted(rows.times, cuts).tolist(), len(rows)])
            for bucket, (start, stop) in zip(buckets, bounds, strict=True):
                if stop > start:
                    bucket.append(self._write(rows[start:stop].trimmed()))
        for bucket in filter(None, buckets):
            yield _by_time(join_rows([self._read(place) for place in bucket]))

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _write(self, rows: Rows) -> _Kept:
        arrays = rows.times, rows.lines, rows.codes, rows.numbers
        self._memory_left -= sum(array.nbytes for array in arrays) + _BYTES_PER_WORD * len(rows.words)
        if self._memory_left >= 0:
            return rows
        self._file = self._file or TemporaryFile()  # noqa: SIM115
        return self._file.seek(0, 2), self._file.write(rows.to_bytes())

    def _read(self, place: _Kept) -> Rows:
        if isinstance(place, Rows):
            return place
        assert self._file
        self._file.seek(place[0])
        return Rows.from_bytes(self._file.read(place[1]))


def _by_time(rows: Rows) -> Rows:
    return rows[np.argsort(rows.times, kind="stable")]
