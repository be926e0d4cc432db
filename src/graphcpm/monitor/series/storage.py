"""A tracker as bytes. Arrays are little-endian, and the fields of the series are stored by name."""

import zlib

import msgspec
import numpy as np

from graphcpm.monitor.series.calendar import Calendar
from graphcpm.monitor.series.elements import ELEMENT, Elements
from graphcpm.monitor.series.measures import Quantity
from graphcpm.monitor.series.migration import migrate
from graphcpm.monitor.series.panel import Panel
from graphcpm.monitor.series.profiles import Profiles
from graphcpm.monitor.series.progress import Progress, Rules
from graphcpm.monitor.series.shift import LastingShift
from graphcpm.monitor.series.state import BLOCK
from graphcpm.monitor.series.table import SeriesTable
from graphcpm.monitor.series.tracker import Tracker
from graphcpm.monitor.settings import GraphSettings

SERIES_FORMAT = 3
_ARRAYS = ("history", "trend", "shared", "histograms")


class _StoredElements(msgspec.Struct):
    rows: bytes
    room: int
    names: dict[int, str]


class _StoredTable(msgspec.Struct):
    quantity: Quantity
    held: int
    fields: dict[str, bytes]
    arrays: dict[str, bytes]
    profiles: Profiles
    lasting: LastingShift = msgspec.field(default_factory=LastingShift)


class _StoredTracker(msgspec.Struct):
    rules: Rules
    progress: Progress
    calendar: Calendar
    calls: str | None
    rows_repeat: bool
    edges: _StoredElements
    nodes: _StoredElements
    tables: list[_StoredTable]


def _bytes(array: np.ndarray) -> bytes:
    return array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()


def _fill(array: np.ndarray, stored: bytes) -> None:
    array[...] = np.frombuffer(stored, array.dtype.newbyteorder("<")).reshape(array.shape)


_encode = msgspec.msgpack.Encoder(enc_hook=_bytes).encode
_decode = msgspec.msgpack.Decoder(_StoredTracker, dec_hook=lambda _, row: np.frombuffer(row, "<f4").copy()).decode


def to_bytes(tracker: Tracker) -> bytes:
    """One byte for the version, then MessagePack compressed by zlib."""
    panel = tracker.panel
    edges, nodes = (
        _StoredElements(_bytes(one.rows[: one.count]), len(one.rows), one.names) for one in (panel.edges, panel.nodes)
    )
    tables = [
        _StoredTable(
            table.quantity,
            table.held,
            {name: _bytes(table.blocks[name]) for name in BLOCK.names or ()},
            {name: _bytes(getattr(table, name)) for name in _ARRAYS},
            table.profiles,
            table.lasting,
        )
        for table in panel.tables.values()
    ]
    stored = _StoredTracker(
        tracker.rules, tracker.progress, panel.calendar, panel.calls, panel.rows_repeat, edges, nodes, tables
    )
    return bytes([SERIES_FORMAT]) + zlib.compress(_encode(stored), 1)


def from_bytes(data: bytes, settings: GraphSettings, limit: int) -> Tracker:
    """Raises ValueError if they are damaged."""
    version = int.from_bytes(data[:1])
    if not 1 <= version <= SERIES_FORMAT:
        raise ValueError(f"the format of its series is {version}, and this release reads up to {SERIES_FORMAT}")
    try:
        packed = zlib.decompress(data[1:])
        if version < SERIES_FORMAT:
            packed = _encode(migrate(msgspec.msgpack.decode(packed), version))
        stored = _decode(packed)
    except zlib.error as error:
        raise ValueError(f"its series cannot be read: {error}") from None
    panel = Panel(settings, stored.calendar, limit)
    for elements, saved in ((panel.edges, stored.edges), (panel.nodes, stored.nodes)):
        elements.restore(np.frombuffer(saved.rows, ELEMENT), saved.room, saved.names)
    panel.calls, panel.rows_repeat, panel.tables = stored.calls, stored.rows_repeat, {}
    for table in stored.tables:
        on_nodes = table.quantity.on_nodes
        panel.tables[on_nodes, table.quantity.name] = _table(table, panel.nodes if on_nodes else panel.edges)
    return Tracker(panel, stored.rules, stored.progress)


def _table(stored: _StoredTable, elements: Elements) -> SeriesTable:
    table = SeriesTable(stored.quantity, elements)
    table.rearrange(np.arange(0))
    table.count, table.held = elements.count, stored.held
    table.profiles, table.lasting = stored.profiles, stored.lasting
    for name, data in stored.fields.items():
        _fill(table.blocks[name], data)
    for name in _ARRAYS:
        _fill(getattr(table, name), stored.arrays[name])
    return table
