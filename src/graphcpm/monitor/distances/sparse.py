"""Euclidean distances from one sparse vector to many, in memory that grows only with the keys in use.

Each key has a column. A common key also gets a dense row, with its value in every slot, so that its part of all
inner products takes a few vector instructions. Other values go into a list for each slot. Which keys have rows
depends on the past, but the values are whole numbers, whose sums are exact in any order. So a restart gives the
same bits. For the same reason, a vector's inner products can start from those of the vector before it, and then
only the rows in which the two differ are read.
"""

import math

import numpy as np

from graphcpm.monitor.compiled import any_int, inner, kernel, leaf

_COLUMNS, _ENTRIES, _ROWS, _ROWS_WANTED, _PUSHES, _FIRST_SLOT, _SLOTS = range(7)
_START, _STOP = range(2)
_ROW, _LISTED = range(2)  # of a column: its dense row + 1, or 0; and its entries in the lists
_UNIT, _SQUARE = range(2)  # of a slot: what its whole numbers count, and its squared norm
_NORM_BITS = 31  # by Cauchy-Schwarz, inner products then fit 63 bits
_FEWEST_FOR_A_ROW = 8  # entries; they must also be in a quarter of the slots, or the row would waste memory


@leaf
def _column_of(key: np.uint64, table: np.ndarray, column_keys: np.ndarray, used: np.ndarray) -> int:
    """Open addressing. `table` holds column + 1, and its size is a power of two."""
    mask = np.uint64(len(table) - 1)
    place = key & mask
    while table[place] and column_keys[np.uint64(table[place] - 1)] != key:
        place = (place + np.uint64(1)) & mask
    if not table[place]:
        column_keys[used[_COLUMNS]] = key
        used[_COLUMNS] += 1
        table[place] = used[_COLUMNS]
    return int(table[place] - 1)


@inner
def _add_lists(spans: np.ndarray, columns: np.ndarray, values: np.ndarray, dense: np.ndarray, dots: np.ndarray) -> None:
    """Unsigned positions save numba's check for negative ones."""
    for slot in range(len(spans)):
        total = 0
        for entry in range(np.uint64(spans[slot, _START]), np.uint64(spans[slot, _STOP])):
            total += values[entry] * dense[columns[entry]]  # numba widens both to 64 bits
        dots[slot] += total


@inner
def _add_rows(rows: np.ndarray, chosen: np.ndarray, factors: np.ndarray, dots: np.ndarray) -> None:
    """Four rows at a time, to write `dots` less often. They lie far apart, so the processor prefetches each run."""
    step = len(chosen) // 4
    for at in range(step):
        i, j, k, m = chosen[at], chosen[at + step], chosen[at + 2 * step], chosen[at + 3 * step]
        a, b, c, d = rows[i], rows[j], rows[k], rows[m]
        w, x, y, z = np.int64(factors[i]), np.int64(factors[j]), np.int64(factors[k]), np.int64(factors[m])
        for other in range(len(dots)):
            dots[other] += w * a[other] + x * b[other] + y * c[other] + z * d[other]
    for row in chosen[4 * step :]:
        a, w = rows[row], np.int64(factors[row])
        for other in range(len(dots)):
            dots[other] += w * a[other]


@inner
def _store_in_rows(
    rows: np.ndarray, slot: int, new: np.ndarray, latest: np.ndarray, dots: np.ndarray, chosen: np.ndarray
) -> None:
    """`latest` has the previous vector's value in each row, and `dots` its inner products. Both become the new one's.

    `chosen` is scratch space.
    """
    present = changed = square = largest_step = 0
    for row in range(len(new)):
        present += new[row] != 0
        changed += new[row] != latest[row]
        square += new[row] * new[row]
        largest_step = max(largest_step, abs(new[row] - latest[row]))
    if changed >= present or largest_step >> _NORM_BITS:
        latest[:] = 0
        dots[:] = 0
    steps, count = latest, 0
    for row in range(len(new)):
        steps[row], chosen[count] = new[row] - latest[row], row
        count += steps[row] != 0
    _add_rows(rows, chosen[:count], steps, dots)
    for row in range(len(new)):
        rows[row, slot] = latest[row] = new[row]
    dots[slot] = square


@leaf
def _distances(slot: int, first: int, dots: np.ndarray, sizes: np.ndarray, out: np.ndarray) -> None:
    """From the vector in `slot` to those from slot `first` on."""
    units, squares, own_dots = sizes[_UNIT, first:], sizes[_SQUARE, first:], dots[first:]
    unit, square = sizes[_UNIT, slot], sizes[_SQUARE, slot]
    for other in range(min(len(out), len(own_dots))):
        both = square + squares[other]
        gap = both - 2 * unit * units[other] * own_dots[other]
        out[other] = np.sqrt(gap if gap > 1e-14 * both else 0.0)  # equal vectors must tie exactly


@kernel
def _push(
    slot: int,
    keys: np.ndarray,
    amounts: np.ndarray,
    roots: bool,
    table: np.ndarray,
    column_keys: np.ndarray,
    column_uses: np.ndarray,
    dense: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    latest: np.ndarray,
    row_dots: np.ndarray,
    used: np.ndarray,
    spans: np.ndarray,
    sizes: np.ndarray,
    out: np.ndarray,
) -> bool:
    """False, with nothing changed, if room must be made first. `dense` is all zeros before and after."""
    if used[_COLUMNS] + len(keys) > len(column_keys) or used[_ENTRIES] + len(keys) > len(columns) or used[_ROWS_WANTED]:
        return False
    # Slots are counted from the first one used, so that those still empty are at the end and cost nothing.
    first_slot = used[_FIRST_SLOT] = used[_FIRST_SLOT] if used[_PUSHES] else slot
    slot = (slot - first_slot) % len(out)
    slots = used[_SLOTS] = max(used[_SLOTS], slot + 1)
    for entry in range(np.uint64(spans[slot, _START]), np.uint64(spans[slot, _STOP])):
        column_uses[columns[entry], _LISTED] -= 1

    own, sums, count = np.empty(len(keys), np.uint32), np.empty(len(keys)), 0
    for entry in range(len(keys)):  # a short loop lets the processor wait for many places in memory at once
        own[entry] = _column_of(keys[entry], table, column_keys, used)
    for entry in range(len(keys)):
        column = own[entry]
        if dense[column]:
            sums[dense[column] - 1] += amounts[entry]
        else:
            own[count], sums[count] = column, amounts[entry]
            count += 1
            dense[column] = count
    square = 0.0
    for entry in range(count):
        square += sums[entry] if roots else sums[entry] ** 2
    scale = math.ldexp(1.0, _NORM_BITS - math.frexp(1.001 * np.sqrt(square))[1])  # with room for rounding up

    used[_PUSHES] += 1
    enough = max(_FEWEST_FOR_A_ROW, min(used[_PUSHES], len(out)) // 4)
    in_rows, stop = np.zeros(len(rows), np.int32), used[_ENTRIES]
    for entry in range(count):
        column = own[entry]
        value = dense[column] = np.int32(np.rint((np.sqrt(sums[entry]) if roots else sums[entry]) * scale))
        if not column_uses[column, _ROW] and column_uses[column, _LISTED] >= enough:
            if used[_ROWS] < len(rows):
                used[_ROWS] += 1
                column_uses[column, _ROW] = used[_ROWS]
            else:
                used[_ROWS_WANTED] += 1
        if column_uses[column, _ROW]:
            in_rows[column_uses[column, _ROW] - 1] = value
        else:
            columns[stop], values[stop] = column, value
            column_uses[column, _LISTED] += 1
            stop += 1
    spans[slot, _START], spans[slot, _STOP] = used[_ENTRIES], stop
    used[_ENTRIES] = stop

    _store_in_rows(rows, slot, in_rows[: used[_ROWS]], latest, row_dots[:slots], np.empty(len(rows), np.uint32))
    dots = row_dots[:slots].copy()
    _add_lists(spans[:slots], columns, values, dense, dots)
    unit = sizes[_UNIT, slot] = 1 / scale
    sizes[_SQUARE, slot] = dots[slot] * unit * unit
    _distances(slot, any_int(0), dots, sizes, out[first_slot:])
    _distances(slot, len(out) - first_slot, dots, sizes, out[:first_slot])
    for entry in range(count):
        dense[own[entry]] = 0
    return True


@kernel
def _close_gaps(columns: np.ndarray, values: np.ndarray, spans: np.ndarray, order: np.ndarray) -> int:
    filled = 0
    for slot in order:
        first, last = spans[slot, _START], spans[slot, _STOP]
        spans[slot, _START] = filled
        for entry in range(np.uint64(first), np.uint64(last)):
            columns[np.uint64(filled)], values[np.uint64(filled)] = columns[entry], values[entry]
            filled += 1
        spans[slot, _STOP] = filled
    return filled


@kernel
def _drop_empty_rows(rows: np.ndarray, column_uses: np.ndarray) -> int:
    """Moves the others to the front, and returns their number."""
    moved, kept = np.zeros(len(rows) + 1, np.int32), 0
    for row in range(len(rows)):
        for value in rows[row]:
            if value:
                for slot in range(rows.shape[1] if kept < row else 0):
                    rows[kept, slot], rows[row, slot] = rows[row, slot], 0
                kept += 1
                moved[row + 1] = kept
                break
    for column in range(len(column_uses)):
        column_uses[column, _ROW] = moved[column_uses[column, _ROW]]
    return kept


@kernel
def _enter(keys: np.ndarray, table: np.ndarray, column_keys: np.ndarray, used: np.ndarray) -> None:
    for key in keys:
        _column_of(key, table, column_keys, used)


class SparseVectors:
    """Vectors in numbered slots. Amounts under one key add up; with `roots`, their square root is taken."""

    def __init__(self, capacity: int, roots: bool = False) -> None:
        self._roots = roots
        self._table = np.zeros(1, np.int32)
        self._column_keys = np.zeros(0, np.uint64)
        self._column_uses = np.zeros((0, 2), np.int32)
        self._dense = np.zeros(0, np.int32)
        self._columns = np.zeros(0, np.uint32)
        self._values = np.zeros(0, np.int32)
        self._rows = np.zeros((0, capacity), np.int32)
        self._latest, self._row_dots = np.zeros(0, np.int32), np.zeros(capacity, np.int64)
        self._used = np.zeros(7, np.int64)
        self._spans = np.zeros((capacity, 2), np.int64)
        self._sizes = np.zeros((2, capacity))
        self._out = np.zeros(capacity, np.float32)

    def push(self, slot: int, keys: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        while not _push(
            slot,
            keys,
            amounts,
            self._roots,
            self._table,
            self._column_keys,
            self._column_uses,
            self._dense,
            self._columns,
            self._values,
            self._rows,
            self._latest,
            self._row_dots,
            self._used,
            self._spans,
            self._sizes,
            self._out,
        ):
            self._make_room(len(keys))
        return self._out

    def _make_room(self, incoming: int) -> None:
        """Free what no slot uses, and leave spare room so that this is seldom needed."""
        lacks_columns = self._used[_COLUMNS] + incoming > len(self._column_keys)
        if lacks_columns or self._used[_ROWS_WANTED]:
            self._make_rows()
        if lacks_columns or self._used[_ENTRIES] + incoming > len(self._columns):
            self._make_entries(incoming)
        if lacks_columns:
            self._make_columns(incoming)

    def _make_rows(self) -> None:
        live = self._used[_ROWS] = _drop_empty_rows(self._rows, self._column_uses)
        room = live + live // 8 + int(self._used[_ROWS_WANTED])
        self._used[_ROWS_WANTED] = 0
        self._rows.resize((room, self._rows.shape[1]), refcheck=False)  # in place, as a copy would double the peak
        self._latest, self._row_dots[:] = np.zeros(room, np.int32), 0

    def _make_entries(self, incoming: int) -> None:
        live = _close_gaps(self._columns, self._values, self._spans, np.argsort(self._spans[:, _START]))
        self._used[_ENTRIES] = live
        room = live + live // 4 + 4 * incoming
        if not live + live // 8 + 2 * incoming <= len(self._columns) <= 2 * room:
            self._columns, self._values = _resized(self._columns[:live], room), _resized(self._values[:live], room)

    def _make_columns(self, incoming: int) -> None:
        """The lists must have no gaps."""
        kept = (self._column_uses[:, _ROW] | self._column_uses[:, _LISTED]) > 0
        listed = self._columns[: self._used[_ENTRIES]]
        listed[:] = (np.cumsum(kept, dtype=np.uint32) - np.uint32(1))[listed]
        keys = self._column_keys[kept]
        room = len(keys) * 5 // 4 + 2 * incoming
        self._column_uses = _resized(self._column_uses[kept], room)
        self._column_keys, self._dense = np.zeros(room, np.uint64), np.zeros(room, np.int32)
        self._table = np.zeros(1 << int(room * 3 // 2).bit_length(), np.int32)
        self._used[_COLUMNS] = 0
        _enter(keys, self._table, self._column_keys, self._used)


def _resized(array: np.ndarray, size: int) -> np.ndarray:
    resized = np.zeros((size, *array.shape[1:]), array.dtype)
    resized[: len(array)] = array
    return resized
