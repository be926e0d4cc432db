"""One attribute across all the nodes, or all the edges, of a graph."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from numbers import Real
from types import NoneType
from typing import Any

import numpy as np

from graphcpm.monitor.compiled import kernel
from graphcpm.monitor.graphs.errors import GraphError
from graphcpm.monitor.graphs.units import quantity

# Leading zeros mark a code, such as a postcode, and not a number.
_NUMBER = re.compile(r"[+-]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,2})?")
_PLAIN_NUMBERS = {int, float}
_DEEPEST = 200
_SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True, slots=True, eq=False)
class Column:
    """A row holds numbers, or a label, or nothing.

    `numbers` is (rows, width) with NaN for what is missing, and `codes` indexes the sorted `labels` with -1 for
    what is missing. Either is None when no row has such a value. Booleans are the labels "true" and "false".
    """

    numbers: np.ndarray | None = None
    codes: np.ndarray | None = None
    labels: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for array in (self.numbers, self.codes):
            if array is not None:
                array.setflags(write=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """Through the constructor, since kernels would be compiled again for arrays that are not read-only."""
        return Column, (self.numbers, self.codes, self.labels)

    def take(self, rows: np.ndarray) -> "Column":
        return Column(
            None if self.numbers is None else self.numbers.take(rows, 0),
            None if self.codes is None else self.codes.take(rows),
            self.labels,
        )

    def merge(self, groups: np.ndarray, count: int) -> "Column":
        """One row for each group: its numbers summed, and its distinct labels joined by "|"."""
        sums = None if self.numbers is None else _sums(np.array(self.numbers, float, order="C"), groups, count)
        if sums is not None and np.isinf(sums).any():
            raise GraphError("the numbers on parallel edges add up to infinity")
        return Column(sums) if self.codes is None else Column(sums, *_joined(self.codes, self.labels, groups, count))

    def values(self) -> list[Any]:
        """Each row as a number, a list of numbers, a label or None."""
        rows: list[Any] = []
        if self.numbers is not None:
            rows = [_plain_numbers(row) for row in self.numbers.tolist()]
        if self.codes is not None:
            fallback = rows or [None] * len(self.codes)
            rows = [self.labels[c] if c >= 0 else other for c, other in zip(self.codes.tolist(), fallback, strict=True)]
        return rows


def _plain_numbers(row: list[float]) -> Any:
    numbers = [None if math.isnan(number) else number for number in row]
    if all(number is None for number in numbers):
        return None
    return numbers[0] if len(numbers) == 1 else numbers


@kernel
def _sums(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Adds in 62-bit fixed point, scaled for each group, so that rounding owes nothing to the order of the input."""
    sums = np.full((count, values.shape[1]), np.nan)
    for part in range(values.shape[1]):
        sizes, scales, totals = np.zeros(count), np.zeros(count), np.zeros(count, np.int64)
        for row in range(len(groups)):
            if not np.isnan(values[row, part]):
                sizes[groups[row]] += 1
                scales[groups[row]] = max(scales[groups[row]], abs(values[row, part]))
        for group in range(count):
            bits = math.frexp(scales[group])[1] + math.frexp(sizes[group])[1]
            scales[group] = math.ldexp(1.0, min(62 - bits, 1023))
        for row in range(len(groups)):
            if not np.isnan(values[row, part]):
                totals[groups[row]] += np.int64(np.rint(values[row, part] * scales[groups[row]]))
        for group in range(count):
            if sizes[group]:
                sums[group, part] = totals[group] / scales[group]
    return sums


def _joined(
    codes: np.ndarray, labels: tuple[str, ...], groups: np.ndarray, count: int
) -> tuple[np.ndarray | None, tuple[str, ...]]:
    if len(labels) <= 16:  # few labels make few sets, each of which is joined once
        masks = np.zeros(count, np.int32)
        np.bitwise_or.at(masks, groups, (1 << (codes + 1).astype(np.int32)) >> 1)
        rows = masks.tolist()
        names = {mask: "|".join(label for bit, label in enumerate(labels) if mask >> bit & 1) for mask in set(rows)}
        return encode_labels([names[mask] or None for mask in rows])
    labelled = codes >= 0
    pairs = np.unique(groups[labelled].astype(np.int64) * len(labels) + codes[labelled])
    members: list[list[str]] = [[] for _ in range(count)]
    for group, code in zip(*(part.tolist() for part in np.divmod(pairs, len(labels))), strict=True):
        members[group].append(labels[code])
    return encode_labels(["|".join(own) or None for own in members])


def encode_labels(labels: Sequence[str | None]) -> tuple[np.ndarray | None, tuple[str, ...]]:
    distinct = tuple(sorted({label for label in labels if label is not None}))
    if not distinct:
        return None, ()
    codes: dict[str | None, int] = {label: code for code, label in enumerate(distinct)}
    codes[None] = -1
    return np.fromiter(map(codes.__getitem__, labels), np.int32, len(labels)), distinct


def _finite(value: Any) -> float:
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise GraphError(f"is {number}, and numbers must be finite")
    return number


def understand(value: Any) -> list[float] | str | None:
    """An attribute's value as numbers, a label, or None if it is missing. Durations are in seconds."""
    if isinstance(value, str):
        text = value.strip()
        if _NUMBER.fullmatch(text):
            return [_finite(text)]
        if (number := quantity(text)) is not None:
            return [number]
        return text.lower() if text.lower() in ("true", "false") else text or None
    if value is None or type(value).__name__ in ("NAType", "NaTType"):  # pandas' missing values
        return None
    if isinstance(value, np.timedelta64):
        return (
            None
            if np.isnat(value)
            else [float(value.astype("m8[ns]" if value.dtype == "m8[ns]" else "m8[us]") / _SECOND)]
        )
    if isinstance(value, timedelta):
        return [value.total_seconds()]
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, Real | Decimal):
        return [_finite(value)]
    if isinstance(value, np.ndarray):
        return understand(value.tolist())
    if isinstance(value, set | frozenset):
        return ",".join(sorted(map(str, value))) or None
    if isinstance(value, list | tuple):
        parts = [[math.nan] if part is None else understand(part) for part in value]
        if all(isinstance(part, list) for part in parts):
            return [number for part in parts if isinstance(part, list) for number in part] or None
        return ",".join(map(str, value))
    return str(value)


def _all_numbers(values: Sequence[Any], kinds: set[type]) -> np.ndarray | None:
    """The common case, without a Python step for each value."""
    missing = values.count(None) if NoneType in kinds and kinds <= {int, float, NoneType} else 0
    if kinds == {list}:
        if len(set(map(len, values))) > 1 or not values[0]:
            return None
        kinds = {type(part) for value in values for part in value}
    if not (kinds <= _PLAIN_NUMBERS or 0 < missing < len(values)):
        return None
    try:
        numbers = np.array(values, float).reshape(len(values), -1)
    except OverflowError:
        return None
    return numbers if np.count_nonzero(np.isfinite(numbers)) + missing == numbers.size else None


def column_of(values: Sequence[Any], describe: Callable[[int], str]) -> Column | None:
    """The column for these values, or None if all are missing. `describe` names a row in an error."""
    kinds = set(map(type, values))
    if kinds and (plain := _all_numbers(values, kinds)) is not None:
        return Column(plain)
    if not kinds <= {str, bool, NoneType}:
        return _mixed_column(values, describe)
    places = {value: place for place, value in enumerate(set(values))}
    distinct = list(places)
    column = _mixed_column(distinct, lambda place: describe(values.index(distinct[place])))
    return column and column.take(np.fromiter(map(places.__getitem__, values), np.intp, len(values)))


def _mixed_column(values: Sequence[Any], describe: Callable[[int], str]) -> Column | None:
    understood = []
    try:
        for value in values:
            understood.append(understand(value))
    except GraphError as error:
        raise GraphError(f"{describe(len(understood))} {error}") from None
    except RecursionError:
        raise GraphError(f"{describe(len(understood))} is nested too deeply") from None
    codes, labels = encode_labels([value if isinstance(value, str) else None for value in understood])
    vectors = [(row, value) for row, value in enumerate(understood) if isinstance(value, list)]
    numbers = None
    if vectors:
        width = max(len(vector) for _, vector in vectors)
        if width * len(values) > 1_000_000 + 1000 * sum(len(vector) for _, vector in vectors):
            raise GraphError(f"{describe(vectors[0][0])} is a vector whose length differs too much between rows")
        numbers = np.full((len(values), width), np.nan)
        for row, vector in vectors:
            numbers[row, : len(vector)] = vector
    return None if numbers is None and codes is None else Column(numbers, codes, labels)


def columns_of(
    rows: Sequence[Mapping[Any, Any]], skip: frozenset[str], describe: Callable[[int], str], prefix: str = ""
) -> dict[str, Column]:
    """A column for each key of these objects. Keys of nested objects are joined with dots."""
    names = set().union(*rows) - skip
    if len(names) * len(rows) > 1_000_000 + 100 * sum(map(len, rows)):
        raise GraphError(f"there are {len(names)} different attribute names, most of them rarely used")
    if prefix.count(".") > _DEEPEST:
        raise GraphError(f"attribute {prefix[:40]!r} is nested more than {_DEEPEST} deep")
    columns = {}
    for name in sorted(names, key=str):
        label = f"{prefix}{name}"
        values = [row.get(name) for row in rows]
        if dict in set(map(type, values)):
            nested = [value if type(value) is dict else {} for value in values]
            columns.update(columns_of(nested, frozenset(), describe, f"{label}."))
            values = [None if type(value) is dict else value for value in values]
        column = column_of(values, lambda row, label=label: f"{label!r} of {describe(row)}")  # type: ignore[misc]
        if column is not None:
            columns[label] = column
    return columns
