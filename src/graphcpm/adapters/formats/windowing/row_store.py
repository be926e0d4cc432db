"""Keeps the rows of open intervals and clips, and saves each of them once."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from graphcpm.adapters.common.problems import OverLimit
from graphcpm.adapters.common.records import Rejection
from graphcpm.adapters.formats.values.rows import Rows, join_rows
from graphcpm.adapters.settings.input import RecordLimits

PREFIX = "rows/"


@dataclass(slots=True)
class _Bucket:
    saved: list[Rows] = field(default_factory=list)
    fresh: list[Rows] = field(default_factory=list)
    size: int = 0
    attributes: set[str] = field(default_factory=set)


class RowStore:
    """The rows of each stream and slot."""

    def __init__(self, limits: RecordLimits) -> None:
        self._limits = limits
        self._buckets: dict[tuple[str, int], _Bucket] = {}
        self._grown: set[tuple[str, int]] = set()
        self._deleted: set[str] = set()

    def add(self, stream: str, slot: int, rows: Rows) -> list[Rejection]:
        bucket = self._buckets.get((stream, slot)) or self._buckets.setdefault((stream, slot), _Bucket())
        rejections: list[Rejection] = []
        if not bucket.attributes.issuperset(rows.attributes):
            rows, rejections = self._admit_attributes(bucket, rows)
        if len(rows) > (room := max(self._limits.edges - bucket.size, 0)):
            problem = OverLimit("the interval has too many rows", "edges", self._limits.edges)
            rows, rejections = rows[:room], rejections + rows[room:].rejected(problem.reason, str(problem))
        if len(rows):
            bucket.fresh.append(rows)
            bucket.size += len(rows)
            self._grown.add((stream, slot))
        return rejections

    def _admit_attributes(self, bucket: _Bucket, rows: Rows) -> tuple[Rows, list[Rejection]]:
        known, limit = bucket.attributes.union(rows.attributes), self._limits.attributes
        if len(known) <= limit and len(rows) and rows.is_full(0):  # as usual, the first row says it all
            bucket.attributes = known
            return rows, []
        names, present = np.array(rows.attributes, object), rows.present()
        if len(known := bucket.attributes.union(names[present.any(axis=0)])) <= limit:
            bucket.attributes = known
            return rows, []
        fits = np.zeros(len(rows), bool)
        for row in range(len(rows)):
            if len(known := bucket.attributes.union(names[present[row]])) <= limit:
                bucket.attributes, fits[row] = known, True
        problem = OverLimit("the interval has too many attribute names", "attributes", limit)
        return rows[np.flatnonzero(fits)], rows[np.flatnonzero(~fits)].rejected(problem.reason, str(problem))

    def latest_time(self, stream: str, slot: int) -> int | None:
        bucket = self._buckets.get((stream, slot), _Bucket())
        return max((int(part.times.max()) for part in bucket.saved + bucket.fresh), default=None)

    def take(self, stream: str, slot: int) -> Rows | None:
        bucket = self._buckets.pop((stream, slot), None)
        if not (bucket and bucket.size):
            return None
        self._grown.discard((stream, slot))
        self._deleted.update(_name(stream, slot, part) for part in range(len(bucket.saved)))
        return join_rows(bucket.saved + bucket.fresh)

    def changes(self) -> Iterator[tuple[str, bytes | None]]:
        yield from ((name, None) for name in self._deleted)
        for stream, slot in self._grown:
            bucket = self._buckets[stream, slot]
            bucket.saved.append(join_rows(bucket.fresh).trimmed())
            bucket.fresh = []
            yield _name(stream, slot, len(bucket.saved) - 1), bucket.saved[-1].to_bytes()
        self._grown, self._deleted = set(), set()

    def restore(self, pieces: Mapping[str, bytes]) -> None:
        named = [name.removeprefix(PREFIX).split("/", 2) for name in pieces if name.startswith(PREFIX)]
        for part, slot, stream in sorted((int(part), int(slot), stream) for slot, part, stream in named):
            bucket = self._buckets.setdefault((stream, slot), _Bucket())
            rows = Rows.from_bytes(pieces.get(_name(stream, slot, part), b""))
            if part != len(bucket.saved):
                raise ValueError(f"some rows of an open interval of stream {stream!r} are missing")
            bucket.saved.append(rows)
            bucket.size += len(rows)
            bucket.attributes.update(np.array(rows.attributes, object)[rows.present().any(axis=0)])


def refuse_stream(rows: Rows, limits: RecordLimits) -> list[Rejection]:
    problem = OverLimit("there are too many streams", "streams", limits.streams)
    return rows.rejected(problem.reason, str(problem))


def _name(stream: str, slot: int, part: int) -> str:
    return f"{PREFIX}{slot}/{part}/{stream}"
