"""The quick way from a line to a graph, for nodes and edges that are all written alike.

It learns a template from the first object of each list, and a compiled loop holds the others to it. Whatever does
not fit is left to `from_node_link`, which is its plain twin and words every error.
"""

import re
import secrets
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
import numpy as np

from graphcpm.adapters.formats.json.graph_kernel import END, FIRST_ID, LABEL, NUMBER, SECOND_ID, scan_lists
from graphcpm.adapters.formats.json.json_text import decode_object
from graphcpm.adapters.settings.input import RecordLimits
from graphcpm.monitor.graphs.columns import Column, encode_labels, understand
from graphcpm.monitor.graphs.graph import Graph, assemble
from graphcpm.monitor.graphs.node_link import flag

_LIST_START = re.compile(rb'"\w+" *: *\[ *')
_FLAT_OBJECT = re.compile(rb"\{[^{}\\]{1,8192}\}")
_VALUE = re.compile(rb'("[^"]*" *:)|("[^"]*"|true|false|null)|-?\d[\d.eE+-]*')
_PLACEHOLDER = re.compile(rb'("[^"]*" *:)|""|0')
_MOST_LABELS = 100
_LINES_BETWEEN_ATTEMPTS = 32
# Stands in for a list while the rest of the line is decoded, and proves that it was the top level's.
_MARK = 10**17 + secrets.randbelow(10**17)
_MARK_TEXT = str(_MARK).encode()
_decode_numbers = msgspec.json.Decoder(list[float]).decode


class _RecordShape(NamedTuple):
    template: tuple[int, ...] = (256, END)  # which no byte fits
    numbers: tuple[tuple[str, slice], ...] = ()
    labels: tuple[str, ...] = ()
    width: int = 0


def _shape_at(line: bytes, at: int, ids: tuple[str, ...]) -> _RecordShape:
    if not (first := _FLAT_OBJECT.match(line, at)):
        return _RecordShape()
    return _shape_of(_VALUE.sub(lambda match: match[1] or (b'""' if match[2] else b"0"), first[0]), ids)


@lru_cache(maxsize=256)
def _shape_of(skeleton: bytes, ids: tuple[str, ...]) -> _RecordShape:
    """From an object whose every value is 0, "" or a list of zeros. Raises ValueError for any other."""
    fields = msgspec.json.decode(skeleton)
    kinds, numbers, labels, width = [], [], [], 0
    for name, value in fields.items():
        if name in ids and not isinstance(value, list):
            kinds.append((FIRST_ID, SECOND_ID)[ids.index(name)])
        elif value == "":
            kinds.append(LABEL)
            labels.append(name)
        elif name not in ids and set(map(repr, parts := value if isinstance(value, list) else [value])) == {"0"}:
            kinds += [NUMBER] * len(parts)
            numbers.append((name, slice(width, width := width + len(parts))))
        else:
            raise ValueError
    gaps = [match.span() for match in _PLACEHOLDER.finditer(skeleton) if not match[1]]
    if not fields.keys() >= {*ids} or "multiplicity" in fields or len(labels) > _MOST_LABELS:
        raise ValueError
    template = list(skeleton)
    for (start, stop), kind in reversed(list(zip(gaps, kinds, strict=True))):
        template[start:stop] = [kind]
    return _RecordShape((*template, END), tuple(numbers), tuple(labels), width)


def _ranked(spelled: bytes) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
    names = spelled.decode().split("\n")[:-1]
    places = sorted(range(len(names)), key=names.__getitem__)
    order, ranks = np.array(places, np.int64), np.empty(len(names), np.int64)
    ranks[order] = np.arange(len(names))
    return tuple([names[place] for place in places]), order, ranks


_remembered_ranks = lru_cache(maxsize=1024)(_ranked)


def _list_at(line: bytes, name: bytes) -> re.Match[bytes] | None:
    at = line.find(name)
    return _LIST_START.match(line, at) if at >= 0 else None


class GraphScanner:
    def __init__(self, limits: RecordLimits) -> None:
        self._limits = limits
        self._shapes = _RecordShape(), _RecordShape()
        self._templates = np.array([*_RecordShape().template] * 2, np.int16)
        self._rest = 0

    def read(self, line: bytes) -> tuple[Graph, dict[str, Any]] | None:
        """The graph and the line's other fields, or None."""
        if self._rest:  # a feed that does not fit should not pay for an attempt on every line
            self._rest -= 1
            return None
        try:
            return self._read(line)
        except ValueError:
            self._rest = _LINES_BETWEEN_ATTEMPTS if len(line) < 100_000 else 0
            return None

    def _read(self, line: bytes) -> tuple[Graph, dict[str, Any]]:
        nodes, edges = _list_at(line, b'"nodes"'), _list_at(line, b'"edges"') or _list_at(line, b'"links"')
        if not nodes or not edges or max(nodes.end(), edges.end()) >= len(line):
            raise ValueError
        data = np.frombuffer(line, np.uint8)
        found, spelled, ends, *values = scan_lists(data, nodes.end(), edges.end(), self._templates)
        if found[2] < 0:
            self._shapes = _shape_at(line, nodes.end(), ("id",)), _shape_at(line, edges.end(), ("source", "target"))
            self._templates = np.array([*self._shapes[0].template, *self._shapes[1].template], np.int16)
            found, spelled, ends, *values = scan_lists(data, nodes.end(), edges.end(), self._templates)
        nodes_end, node_count, edges_end, edge_count = found.tolist()
        if edges_end < 0 or node_count > self._limits.nodes or edge_count > self._limits.edges:
            raise ValueError
        fields = self._other_fields(line, sorted([(nodes.start(), nodes_end), (edges.start(), edges_end)]))
        ids, order, ranks = (_remembered_ranks if len(spelled) < 4096 else _ranked)(spelled.tobytes())
        if len(ids) > node_count > 0:
            unlisted = [ids[at] for at in np.flatnonzero(order >= node_count).tolist()]
            if all(name.isdecimal() and int(name) < node_count for name in unlisted):
                raise ValueError  # the edges may refer to nodes by position
        node_columns, edge_columns = self._columns((node_count, edge_count), *values)
        if node_columns:
            if len(ids) > node_count:
                raise ValueError
            node_columns = {name: column.take(order) for name, column in node_columns.items()}
        if edge_columns and flag(fields, "multigraph"):
            edge_columns.pop("key", None)
        return assemble(ids, ranks[ends], flag(fields, "directed"), node_columns, edge_columns, ids_sorted=True), fields

    def _other_fields(self, line: bytes, spans: list[tuple[int, int]]) -> dict[str, Any]:
        (a, b), (c, d) = spans
        names = len(b'"nodes"')  # as long as "edges" and "links"
        parts = line[: a + names], b":", _MARK_TEXT, line[b + 1 : c + names], b":", _MARK_TEXT, line[d + 1 :]
        fields = decode_object(b"".join(parts), self._limits)
        lists = [fields.pop(name) for name in ("nodes", "edges", "links") if name in fields]
        if lists != [_MARK, _MARK]:
            raise ValueError
        return fields

    def _columns(
        self, counts: tuple[int, int], digits: np.ndarray, spelled: np.ndarray, owners: np.ndarray, codes: np.ndarray
    ) -> list[dict[str, Column]]:
        if not len(digits) and not len(codes):
            return [{}, {}]
        numbers = np.array(_decode_numbers(b"[%s]" % digits.tobytes()))
        meanings: list[Any] = [understand(word) for word in spelled.tobytes().decode().split("\n")[:-1]]
        if list in map(type, meanings):  # numbers as strings
            raise ValueError
        sides, owner = [], 0
        for shape, rows in zip(self._shapes, counts, strict=True):
            own_numbers, numbers = numbers[: rows * shape.width], numbers[rows * shape.width :]
            own_codes, codes = codes[: rows * len(shape.labels)], codes[rows * len(shape.labels) :]
            columns = {name: Column(own_numbers.reshape(rows, -1)[:, part]) for name, part in shape.numbers if rows}
            for position, name in enumerate(shape.labels if rows else ()):
                own = [meaning if at == owner else None for meaning, at in zip(meanings, owners.tolist(), strict=True)]
                places, labels = encode_labels(own)
                owner += 1
                if places is not None:
                    columns[name] = Column(None, places[own_codes[position :: len(shape.labels)]], labels)
            sides.append(dict(sorted(columns.items())))
        return sides
