"""Reads recordings for `replay`, `scan` and `inspect`."""

import os
import re
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import chain

import numpy as np

from graphcpm.adapters.common.errors import RunError, UsageError
from graphcpm.adapters.common.problems import Ambiguous, Invalid, OverLimit
from graphcpm.adapters.common.records import Origin, Record, Rejection
from graphcpm.adapters.formats.base import Channel, Decoded, Item
from graphcpm.adapters.formats.containers.edf import edf_format, read_edf
from graphcpm.adapters.formats.containers.unpacking import InputFile, Unpacker
from graphcpm.adapters.formats.decoder import Decoder
from graphcpm.adapters.formats.diagnosis.advice import advice_for
from graphcpm.adapters.formats.diagnosis.notes import FileNotes, ReadingNotes
from graphcpm.adapters.formats.diagnosis.survey import (
    SURVEYED_ROWS,
    edge_log_warnings,
    is_newest_first,
    signal_warnings,
)
from graphcpm.adapters.formats.files.look_ahead import LookAhead
from graphcpm.adapters.formats.files.text_files import STDIN, OpenFile, is_live, open_file
from graphcpm.adapters.formats.graph_files.reader import graph_file_format, read_graph_file
from graphcpm.adapters.formats.tables.declarations import BIPARTITE
from graphcpm.adapters.formats.traces.join import rows_of
from graphcpm.adapters.formats.traces.recorded_join import RecordedJoin
from graphcpm.adapters.formats.values.cells import NOT_UTF8, Cells
from graphcpm.adapters.formats.values.column_kinds import ColumnKinds
from graphcpm.adapters.formats.values.rows import Rows, join_rows
from graphcpm.adapters.formats.values.spans import SpanBatch
from graphcpm.adapters.formats.windowing.clips import Clips
from graphcpm.adapters.formats.windowing.interval_graph import stated_directions
from graphcpm.adapters.formats.windowing.snapshots import Snapshots
from graphcpm.adapters.formats.windowing.sorting import TimeSorter
from graphcpm.adapters.settings.config import Config
from graphcpm.monitor.graphs.graph import bytes_in_window

Items = Iterator[Record | Rejection]
_HOPELESS_LINES = 1000
_HOPELESS_VALUES = 10_000  # the layout fits, and a sorted file may start with many blanks
_FOREIGN_LINES = 3  # one or two lines that are not UTF-8 may be damage; more mean another encoding
_BIPARTITE = "The file says that it is bipartite, so its nodes are named 'left 1', 'right 1' and so on."
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19]")
_READ_AHEAD_BYTES = 1 << 20
_SURVEYED_SAMPLES = 64  # few, since the graphs of a pipe wait for them


def read_recordings(
    paths: Sequence[str], config: Config, on_progress: Callable[[int, int], None] | None = None
) -> Items:
    """`on_progress` gets the bytes read and the bytes in all. Raises RunError or UsageError if it cannot go on."""
    return iter(Recording(paths, config, on_progress))


class _MisreadCheck:
    """Notices from its rejections that a whole file is being misread."""

    def __init__(self, config: Config) -> None:
        self._encoding_given = bool(config.input.encoding)
        self._foreign = 0
        self.first: Rejection | None = None
        self.count = 0

    def add(self, rejection: Rejection) -> None:
        self.first = self.first or rejection
        self.count += 1
        self._foreign += rejection.cause.endswith(NOT_UTF8) and not self._encoding_given
        if rejection.reason == Ambiguous.reason or self._foreign == _FOREIGN_LINES:
            raise UsageError(str(rejection))

    def is_hopeless(self, latest: Rejection) -> bool:
        """For a file of which nothing was usable so far."""
        return self.count >= (_HOPELESS_VALUES if latest.reason == Invalid.reason else _HOPELESS_LINES)


class Recording:
    """Iterate over it once. An edge log's files are one log, whose rows are sorted before any interval closes."""

    def __init__(
        self, paths: Sequence[str], config: Config, on_progress: Callable[[int, int], None] | None = None
    ) -> None:
        self._paths, self._config, self._on_progress = paths, config, on_progress
        self._look_ahead = LookAhead(config.input)
        self._decoder = Decoder(config, self._look_ahead)
        self._kinds = ColumnKinds(config)
        self._unpacker = Unpacker()
        self._size, self._reading_share = 0, 0.5 if config.input.snapshot else 1.0
        second_times = self._decoder.context.rows.second_times
        self.notes = ReadingNotes(config, inferred=self._look_ahead.settled, second_times=second_times)

    def __iter__(self) -> Items:
        settings = self._config.input
        try:
            with closing(self._unpacker), closing(self._decoded()) as decoded:
                windowed = self._edge_log if settings.snapshot else self._signal if settings.signal.clip else _whole
                items = windowed(decoded)
                for item in items if any(map(is_live, self._paths)) else _read_ahead(items):
                    if isinstance(item, Record):
                        self.notes.graphs += 1
                        self.notes.empty_graphs += not item.graph.ids
                        yield item
                    else:
                        yield item._replace(origin=item.origin._replace(name=self._unpacker.shown(item.origin.name)))
        except RunError as error:
            raise type(error)(self._unpacker.shown(str(error))) from None

    def _edge_log(self, decoded: Decoded) -> Items:
        snapshots, sample = Snapshots(self._config), list[Rows]()
        for item in self._sorted(_sampled(self._with_calls(decoded), sample)):
            if not isinstance(item, Rows):
                yield from _whole([item])
                continue
            if sample:
                self._survey_edge_log(join_rows(sample))
                sample.clear()
            yield from snapshots.add(item, "")
        yield from snapshots.finish()
        self._report(self._size)

    def _with_calls(self, decoded: Decoded) -> Decoded:
        """Everything but the spans first, and then the calls that they show, as rows."""
        with closing(RecordedJoin(self._config.input.traces.max_spans, self.notes.spans)) as join:
            for item in decoded:
                if isinstance(item, SpanBatch):
                    join.add(item.spans)
                else:
                    yield item
            for calls in join.calls():
                rows = rows_of(calls, Origin("calls in the traces", 0), self._config.graphs.uses)
                self.notes.count_rows(rows)
                yield rows
        if self.notes.spans["read"] and not self.notes.rows:
            raise RunError(self.notes.why_no_calls())

    def _survey_edge_log(self, rows: Rows) -> None:
        notes, settings = self.notes, self._config.input
        notes.check_time_unit()
        notes.warnings += () if notes.spans else edge_log_warnings(rows, self._config)
        if self._decoder.context.cells.dropped_ports and settings.ports == "auto":
            notes.remarks.append("Ports from 32768 are dropped from the nodes; --ports keep keeps them.")
        if stated := stated_directions(rows):
            notes.direction_column = rows.attributes[stated[0]]
            if not stated[1].all() and "directed" not in settings.model_fields_set:
                notes.remarks.append("The file says that edges are undirected; --set input.directed=true overrules it.")

    def _signal(self, decoded: Decoded) -> Items:
        clips, first = Clips(self._config), list[Rows]()
        for item in decoded:
            if not isinstance(item, Rows):
                yield from _whole([item])
                continue
            first.append(item)
            if self.notes.rows >= _SURVEYED_SAMPLES:
                break
        rest: Decoded = chain(first, decoded)
        if first:
            sample = join_rows([rows[:SURVEYED_ROWS] for rows in first])
            self.notes.warnings += signal_warnings(sample, self._config, self.notes.files[-1].path)
            if is_newest_first(sample):
                self.notes.remarks.append("The newest rows come first, so all are sorted by time.")
                rest = self._sorted(rest)
        for item in rest:
            yield from clips.add(item, "") if isinstance(item, Rows) else _whole([item])
        yield from clips.finish()

    def _sorted(self, decoded: Decoded) -> Decoded:
        """Everything else first, and then the rows in order of time."""
        limit, done = self._config.input.limits.attributes, 0
        try:
            with closing(TimeSorter()) as sorter:
                for item in decoded:
                    if isinstance(item, Rows):
                        sorter.add(item)
                    else:
                        yield item
                self.notes.in_order = sorter.in_order
                if not sorter.in_order and len(sorter.attributes) > limit:
                    raise RunError(str(OverLimit("the unsorted log has too many attribute names", "attributes", limit)))
                for rows in sorter.sorted():
                    yield rows
                    done += len(rows)
                    self._report(self._size * (1 - (1 - self._reading_share) * (1 - done / sorter.count)))
        except OSError as error:
            raise RunError(f"cannot keep the rows in a temporary file to sort them: {error}; see TMPDIR") from None

    def _report(self, done: float) -> None:
        if self._on_progress:
            self._on_progress(min(int(done), self._size), self._size)

    def _decoded(self) -> Generator[Item, None, None]:
        files = list(self._unpacker.files(self._paths))
        sizes = [os.path.getsize(file.path) if os.path.isfile(file.path) else 0 for file in files]
        self._size, done = sum(sizes), 0
        self._look_ahead.among([file.path for file in files])
        for source, size in zip(files, sizes, strict=True):
            self._look_ahead.current, position = source.path, 0
            with open_file(source.path, "utf-8" if source.converted_from else self._config.input.encoding) as file:
                for count, item in enumerate(self._read(file, source)):
                    if isinstance(item, Rows):
                        self.notes.count_rows(item)
                    is_batch = isinstance(item, Rows | SpanBatch)
                    if (is_batch or not count % 64) and position != (position := file.position()):
                        self._report((done + position) * self._reading_share)
                    yield item
            done += size
            self._report(done * self._reading_share)

    def _read(self, file: OpenFile, source: InputFile) -> Decoded:
        # A path may hold bytes that are no text, and it travels with every row.
        name = "stdin" if file.path == STDIN else os.fsencode(self._unpacker.shown(file.path)).decode(errors="replace")
        notes = FileNotes(name, file.encoding, source.converted_from, is_text=not source.converted_from)
        self.notes.files.append(notes)
        if kind := edf_format(file.head):
            notes.format, notes.is_text = kind, False
            cells = Cells(self._config.input)
            yield from read_edf(file, kind, name, cells, self._kinds.uses, self.notes.remarks.append)
        elif not source.converted_from and (kind := graph_file_format(file, self._config.input.tabular)):
            notes.format, notes.is_text = kind, kind not in ("NumPy", "TU")
            cells, check = Cells(self._config.input, self._look_ahead), _MisreadCheck(self._config)
            for item in read_graph_file(file, kind, cells, lambda exact: setattr(notes, "format", exact)):
                if isinstance(item, Rejection):
                    check.add(item)
                yield item
        elif (items := self._as_one_message(file, name)) is not None:
            notes.format, notes.is_text = self._decoder.context.format_name, False
            yield from items
        else:
            yield from self._read_lines(file, notes)

    def _as_one_message(self, file: OpenFile, name: str) -> list[Item] | None:
        """A binary file may be one record of a format that is not text."""
        if not (file.can_reopen() and file.encoding == "utf-8" and _CONTROL_BYTE.search(file.head, 0, 4096)):
            return None
        with open_file(file.path) as again:
            return self._decoder.read_message(again.whole(self._config.input.limits.record_bytes), Origin(name, 1))

    def _read_lines(self, file: OpenFile, notes: FileNotes) -> Decoded:
        context, channel, check = self._decoder.context, Channel(notes.path), _MisreadCheck(self._config)
        context.format_name = context.json_layout = None
        usable = False
        for item in self._lines(file, channel):
            if not usable or isinstance(item, Rows):
                notes.layout = channel.table.layout or context.json_layout
                notes.format = notes.format or context.format_name
            if not isinstance(item, Rejection):
                usable = True
            else:
                check.add(item)
                if not (usable or channel.table.started or channel.json_rows) and check.is_hopeless(item):
                    self._advise(file, notes)
                    problem = f"none of the first {check.count:,} lines is usable; the first: {check.first}"
                    raise RunError(self.notes.with_advice(problem))
            yield item
        if check.first and not usable and not self.notes.advice:
            self._advise(file, notes)
        if usable and channel.table.declared == BIPARTITE and _BIPARTITE not in self.notes.remarks:
            self.notes.remarks.append(_BIPARTITE)

    def _advise(self, file: OpenFile, notes: FileNotes) -> None:
        advice = advice_for(file, self._config)
        self.notes.advice = advice and f"{notes.path}: {advice}"

    def _lines(self, file: OpenFile, channel: Channel) -> Decoded:
        line = 1
        for chunk in file.chunks(self._config.input.limits.record_bytes):
            yield from self._decoder.feed(chunk, Origin(channel.name, line), channel)
            line += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))  # quicker than count()
        yield from self._decoder.flush(Origin(channel.name, line), channel)


def _whole(decoded: Iterable[Item]) -> Items:
    return (item for item in decoded if isinstance(item, Record | Rejection))


def _read_ahead(items: Items) -> Items:
    """The same items, read in runs. If reading and testing alternate, each pushes the other out of the CPU's caches."""
    for item in items:  # the account of the input is given at its first graph, and must not count later files
        yield item
        if isinstance(item, Record):
            break
    run: list[Record | Rejection] = []
    size = 0
    try:
        for item in items:
            run.append(item)
            size += bytes_in_window(item.graph) if isinstance(item, Record) else _READ_AHEAD_BYTES
            if size >= _READ_AHEAD_BYTES:
                yield from run
                run, size = [], 0
    except Exception:
        yield from run
        raise
    yield from run


def _sampled(decoded: Decoded, sample: list[Rows]) -> Decoded:
    """Passes everything on, and keeps the first rows."""
    room = SURVEYED_ROWS
    for item in decoded:
        if room and isinstance(item, Rows):
            sample.append(item[np.arange(min(room, len(item)))].trimmed())
            room -= len(sample[-1])
        yield item
