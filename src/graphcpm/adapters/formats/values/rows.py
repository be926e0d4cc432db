"""Rows of an edge log or a signal, held by column."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np

from graphcpm.adapters.common.records import Origin, Rejection
from graphcpm.monitor.compiled import kernel
from graphcpm.monitor.graphs.columns import encode_labels

PLACE, STREAM, SOURCE, TARGET, LABELS = range(5)
"""Columns of `Rows.codes`. The attributes' labels start at `LABELS`."""
NO_TIME = np.iinfo(np.int64).min


class _SortedWords(list[str]):
    """Distinct and in order."""


@dataclass(slots=True, eq=False)
class Rows:
    times: np.ndarray
    """Microseconds."""
    lines: np.ndarray
    codes: np.ndarray
    """Positions in `words`, or -1 for none."""
    numbers: np.ndarray
    """A column for each attribute, with NaN for none."""
    words: Sequence[str]
    """May repeat themselves, and hold some that no row uses."""
    attributes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | np.ndarray) -> "Rows":
        arrays = self.times, self.lines, self.codes, self.numbers
        times, lines, codes, numbers = (a[rows] if isinstance(rows, slice) else a.take(rows, 0) for a in arrays)
        return Rows(times, lines, codes, numbers, self.words, self.attributes)

    def present(self) -> np.ndarray:
        """Which rows have which attributes."""
        return (self.codes[:, LABELS:] >= 0) | ~np.isnan(self.numbers)

    def cell_counts(self) -> list[list[int]]:
        """For each attribute, how many rows have a label, and how many a number."""
        counts = np.zeros((len(self.attributes), 2), np.int64)
        _count_cells(_read_only(self.codes), _read_only(self.numbers), counts)
        return counts.tolist()

    def is_full(self, row: int) -> bool:
        cells = zip(self.codes[row, LABELS:].tolist(), self.numbers[row].tolist(), strict=True)
        return all(code >= 0 or not math.isnan(number) for code, number in cells)

    def with_sorted_words(self) -> "Rows":
        """Spares `sorted_codes` the sorting, for these rows and every part of them."""
        codes, words = sorted_codes(self.codes, self.words)
        return Rows(self.times, self.lines, codes, self.numbers, _SortedWords(words), self.attributes)

    def trimmed(self) -> "Rows":
        """Without the bulk of unused words, as after taking a few rows from many."""
        if len(self.words) <= max(self.codes.size // 8, self.codes.shape[1]):
            return self
        used, inverse = np.unique(np.append(self.codes, -1), return_inverse=True)
        codes = (inverse[:-1] - 1).astype(np.int32).reshape(self.codes.shape)
        words = [self.words[code] for code in used[1:].tolist()]
        return Rows(self.times, self.lines, codes, self.numbers, words, self.attributes)

    def rejected(self, reason: str, cause: str) -> list[Rejection]:
        """The bytes are gone by now, so each rejection carries its row as JSON, which can be fed again."""
        rejections = []
        columns = self.times.tolist(), self.lines.tolist(), self.codes.tolist(), self.numbers.tolist()
        for time, line, codes, numbers in zip(*columns, strict=True):
            place, stream, source, target, *labels = (self.words[code] if code >= 0 else None for code in codes)
            row: dict[str, Any] = {"stream": stream, "source": source, "target": target}
            row["time"] = None if time == NO_TIME else f"{np.datetime64(time, 'us')}Z"
            for name, label, number in zip(self.attributes, labels, numbers, strict=True):
                row[name] = label if math.isnan(number) else number
            data = msgspec.json.encode({name: value for name, value in row.items() if value is not None})
            rejections.append(Rejection(Origin(place or "", line), reason, cause, data))
        return rejections

    def to_bytes(self) -> bytes:
        arrays = zip((self.times, self.lines, self.codes, self.numbers), _STORED_TYPES, strict=True)
        buffers = [array.astype(kind, copy=False).tobytes() for array, kind in arrays]
        return msgspec.msgpack.encode((buffers, self.words, self.attributes))

    @staticmethod
    def from_bytes(stored: bytes) -> "Rows":
        """Raises ValueError if they are damaged."""
        buffers, words, attributes = _DECODER.decode(stored)
        times, lines, codes, numbers = (np.frombuffer(b, kind) for b, kind in zip(buffers, _STORED_TYPES, strict=True))
        count, width = len(times), len(attributes)
        if not count or not -1 <= codes.min() <= codes.max() < len(words):
            raise ValueError("stored rows refer to words that are not there")
        shaped = lines.reshape(count), codes.reshape(count, LABELS + width), numbers.reshape(count, width)
        return Rows(times, *shaped, words, attributes)


def _read_only(array: np.ndarray) -> np.ndarray:
    """Stored rows are read-only, and numba would compile a kernel again for others."""
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view


@kernel
def _count_cells(codes: np.ndarray, numbers: np.ndarray, counts: np.ndarray) -> None:
    for attribute in range(len(counts)):
        labelled = numbered = 0
        for row in range(len(codes)):
            labelled += codes[row, LABELS + attribute] >= 0
            numbered += not np.isnan(numbers[row, attribute])
        counts[attribute, 0], counts[attribute, 1] = labelled, numbered


_STORED_TYPES = "<i8", "<i8", "<i4", "<f8"
_DECODER = msgspec.msgpack.Decoder(tuple[list[memoryview], list[str], tuple[str, ...]])


def join_rows(parts: Sequence[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    attributes = tuple(dict.fromkeys(name for part in parts for name in part.attributes))
    times = np.concatenate([part.times for part in parts])
    codes = np.full((len(times), LABELS + len(attributes)), -1, np.int32)
    numbers = np.full((len(times), len(attributes)), np.nan)
    words: dict[str, int] = {}
    start = 0
    for part in map(Rows.trimmed, parts):
        recoded = np.array([*(words.setdefault(word, len(words)) for word in part.words), -1], np.int32)[part.codes]
        rows, start = slice(start, start + len(part)), start + len(part)
        if part.attributes == attributes:
            codes[rows], numbers[rows] = recoded, part.numbers
        else:
            columns = [attributes.index(name) for name in part.attributes]
            codes[rows, [*range(LABELS), *(LABELS + column for column in columns)]] = recoded
            numbers[rows, columns] = part.numbers
    return Rows(times, np.concatenate([part.lines for part in parts]), codes, numbers, list(words), attributes)


class RowBuilder:
    """Collects rows one at a time."""

    def __init__(self) -> None:
        self._rows: list[tuple[int, int, tuple[str | None, ...], dict[str, float | str | None]]] = []
        self.attributes: dict[str, None] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, time: int, line: int, names: tuple[str | None, ...], values: dict[str, float | str | None]) -> None:
        """`names` are the place, stream, source and target."""
        self._rows.append((time, line, names, values))
        if not values.keys() <= self.attributes.keys():
            self.attributes.update(dict.fromkeys(values))

    def take(self) -> Rows:
        """The rows so far, which it then forgets."""
        attributes = tuple(self.attributes)
        times, lines, names, values = zip(*self._rows, strict=True)
        self._rows, self.attributes = [], {}
        cells = [[row.get(name) for name in attributes] for row in values]
        words: dict[str, int] = {}
        codes = [
            [words.setdefault(cell, len(words)) if isinstance(cell, str) else -1 for cell in (*named, *row)]
            for named, row in zip(names, cells, strict=True)
        ]
        numbers = [[cell if isinstance(cell, float) else math.nan for cell in row] for row in cells]
        arrays = np.array(times, np.int64), np.array(lines, np.int64), np.array(codes, np.int32), np.array(numbers)
        return Rows(*arrays, list(words), attributes)


def by_stream(rows: Rows) -> dict[str, tuple[Rows, Sequence[int]]]:
    """Each stream's rows, and their positions among all."""
    codes = rows.codes[:, STREAM]
    if len(rows) == 1 or (codes == codes[0]).all():
        return {rows.words[codes[0]]: (rows, range(len(rows)))}
    codes, names = sorted_codes(codes, rows.words)
    order = np.argsort(codes, kind="stable")
    grouped, positions = rows[order], order.tolist()
    bounds = pairwise([0, *np.cumsum(np.bincount(codes)).tolist()])
    return {name: (grouped[a:b], positions[a:b]) for name, (a, b) in zip(names, bounds, strict=True)}


def sorted_codes(codes: np.ndarray, words: Sequence[str]) -> tuple[np.ndarray, tuple[str, ...]]:
    """The same text as positions among the distinct words in use, sorted. -1 stays."""
    codes = np.array(codes, np.int32, order="C")
    distinct = tuple([words[code] for code in _renumber(codes.ravel(), len(words)).tolist()])
    if isinstance(words, _SortedWords):
        return codes, distinct
    places, distinct = encode_labels(distinct)
    return codes if places is None else np.append(places, np.int32(-1)).take(codes), distinct


@kernel
def _renumber(codes: np.ndarray, words: int) -> np.ndarray:
    """Returns the codes in use, in order, and replaces each by its position among those. -1 stays."""
    positions, used, count = np.zeros(words + 1, np.int32), np.empty(words, np.int32), 0
    for code in codes:
        positions[np.uint64(code + 1)] = 1
    for code in range(words):
        is_used = positions[code + 1]
        positions[code + 1], used[count] = count, code
        count += is_used
    positions[0] = -1
    for place in range(len(codes)):
        codes[place] = positions[np.uint64(codes[place] + 1)]
    return used[:count]
