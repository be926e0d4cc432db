"""Describes how a recording was understood."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from graphcpm.adapters.common.records import Record, Rejection
from graphcpm.adapters.formats.diagnosis.notes import DIRECTION, FEWEST_GRAPHS, listed
from graphcpm.adapters.formats.recordings import Recording
from graphcpm.adapters.formats.tables.layout import Layout
from graphcpm.adapters.formats.values.column_kinds import CODE
from graphcpm.adapters.pipeline import Pipeline
from graphcpm.adapters.settings.config import Config
from graphcpm.adapters.settings.roles import SKIP
from graphcpm.monitor.events import rfc3339
from graphcpm.monitor.graphs.columns import Column
from graphcpm.monitor.graphs.graph import Graph
from graphcpm.monitor.graphs.schema import Attribute

LabelledLines = Iterator[tuple[str, str]]

_STREAMS_SHOWN, _ITEMS_SHOWN = 10, 20
_GRAPHS_MONITORED, _GRAPHS_KEPT = 2000, 64
_MEASURES = {
    "amount": "an amount",
    "errors": "errors, against the calls",
    "logarithmic": "a level",
    "linear": "a level that can be negative",
}
_DEPENDENCE = {
    "independent": "none is evident",
    "dependent": "each graph resembles the ones before, which the test allows for",
    "periodic": "a rhythm, which the test allows for",
    "periodic-dependent": "a rhythm, and each graph resembles the ones before; the test allows for both",
}


@dataclass
class _StreamSummary:
    nodes: Counter[int] = field(default_factory=Counter)
    edges: Counter[int] = field(default_factory=Counter)
    rows: Counter[int] = field(default_factory=Counter)
    """Edges before parallel ones are merged."""
    first_time: float | None = None
    last_time: float | None = None
    sample: list[Graph] = field(default_factory=list)


class Inspection:
    """Reads all of the recording, and monitors the start of its first streams."""

    def __init__(self, paths: Sequence[str], config: Config) -> None:
        self._config = config
        self._recording = Recording(paths, config)
        self._pipeline = Pipeline(config.geometry())
        self._counts = Counter[str]()
        self._streams: dict[str, _StreamSummary] = {}
        self._reasons = Counter[str]()
        self._examples: dict[str, Rejection] = {}
        for item in self._recording:
            if isinstance(item, Rejection):
                self._reasons[item.reason] += 1
                self._examples.setdefault(item.reason, item)
            else:
                self._take(item)

    def _take(self, record: Record) -> None:
        self._counts[record.stream] += 1
        if record.stream not in self._streams:
            if len(self._streams) == _STREAMS_SHOWN:
                return
            self._streams[record.stream] = _StreamSummary(first_time=record.time)
        stream = self._streams[record.stream]
        stream.nodes[record.graph.node_count] += 1
        stream.edges[len(record.graph.edges)] += 1
        stream.rows[record.graph.edge_count] += 1
        stream.last_time = record.time
        if record.graph.ids and len(stream.sample) < _GRAPHS_KEPT:
            stream.sample.append(record.graph)
        if self._counts[record.stream] <= _GRAPHS_MONITORED:
            self._pipeline.feed(record)

    def why_unusable(self) -> str | None:
        return None if self._counts else self._recording.notes.why_unusable(next(iter(self._examples.values()), None))

    def lines(self) -> LabelledLines:
        """Pairs of a label and its text."""
        recording = self._recording.notes
        alike: dict[tuple[str, Layout | None], list[str]] = {}
        for notes in recording.files:
            alike.setdefault((notes.described(), notes.layout), []).append(notes.path)
        for (described, layout), paths in list(alike.items())[:_ITEMS_SHOWN]:
            yield "Files", paths[0] if len(paths) == 1 else f"{paths[0]} to {paths[-1]}, {len(paths):,} in all"
            yield "  Format", described
            if layout:
                yield (
                    "  Columns",
                    listed([self._column(*pair) for pair in zip(layout.names, layout.roles, strict=True)]),
                )
        for setting, value in recording.inferred.items():
            yield "Inferred", f"--{setting.replace('_', '-')} {value}"
        if recording.rows:
            yield "Rows", f"{recording.rows:,}{'' if recording.in_order else ', not in order of time'}"
        yield "Graphs", f"{self._counts.total():,} in {len(self._counts):,} stream{'s' * (len(self._counts) != 1)}"
        for reason, count in self._reasons.items():
            yield "Rejected", f"{count:,} {reason}, first {self._examples[reason]}"
        yield from (("Note", hint) for hint in recording.hints())
        yield from (("Warning", warning) for warning in (*recording.warnings, *recording.closing_warnings()))
        if recording.rows and 0 < max(self._counts.values(), default=0) < FEWEST_GRAPHS:
            yield "Warning", f"too few graphs to test: {recording.why_few_graphs(len(self._counts))}"
        for name, stream in self._streams.items():
            yield "", ""
            yield from self._stream_lines(name, stream)
        if len(self._counts) > len(self._streams):
            yield "", ""
            yield "Other streams", listed([name for name in self._counts if name not in self._streams])

    def _column(self, name: str, role: str) -> str:
        if role == SKIP or (role[0] == ":" and not self._config.graphs.uses(role[1:])):
            return f"{name or 'unnamed'} (skipped)"
        if role[0] == ":" and (kind := self._recording.notes.column_kind(role[1:])):
            return f"{name} ({ {CODE: 'category', DIRECTION: DIRECTION}.get(kind, 'left out: ' + kind) })"
        if role[0] == ":":
            return f"{name} ({'attribute' if self._config.input.snapshot else 'channel'})"
        return name if name == role else f"{name} ({role})"

    def _stream_lines(self, name: str, stream: _StreamSummary) -> LabelledLines:
        status, sample = self._pipeline.monitors[name].status(), stream.sample
        times = "" if stream.first_time is None else f", {rfc3339(stream.first_time)} to {rfc3339(stream.last_time)}"
        empty = f", {stream.nodes[0]:,} of them empty" if stream.nodes[0] else ""
        yield "Stream", name
        yield "  Graphs", f"{self._counts[name]:,}{times}{empty}"
        if not sample:
            return
        plan = self._pipeline.geometry.fit(dict(enumerate(sample)))
        identified = plan.schema.identified if status.identified is None else status.identified
        yield "  Nodes", f"{_sizes(stream.nodes)}, {'identified' if identified else 'anonymous'}"
        unmerged = "rows" if self._recording.notes.rows else "with the parallel ones"
        merged = "" if stream.rows == stream.edges else f", from {round(_mean(stream.rows)):,} {unmerged}"
        yield "  Edges", f"{_sizes(stream.edges)}{merged}, {'directed' if sample[0].directed else 'undirected'}"
        for label, attributes, tables in (
            ("  Node attributes", plan.schema.nodes, [graph.node_attributes for graph in sample]),
            ("  Edge attributes", plan.schema.edges, [graph.edge_attributes for graph in sample]),
        ):
            kinds = [_kind(one, [table[one.name] for table in tables if one.name in table]) for one in attributes]
            yield label, listed(kinds) or "none"
        if status.measures:
            read = [
                f"{'rows' if name == 'multiplicity' else name}{' of nodes' * on_nodes} ({_MEASURES[scale]})"
                for name, on_nodes, scale in status.measures
            ]
            yield "  Tested singly", f"{listed(read)}; graphs.amounts and graphs.levels overrule this"
        yield "  Views", ", ".join(status.views or plan.views)
        hint = f"; it seems to repeat every {status.period_hint} graphs (detector.period)" if status.period_hint else ""
        judged = f"{_DEPENDENCE[status.assumption]}, after {status.seen:,} graphs{hint}"
        yield "  Dependence", "too few graphs to tell" if status.warming_up else judged


def _mean(counts: Counter[int]) -> float:
    return sum(size * count for size, count in counts.items()) / counts.total()


def _sizes(counts: Counter[int]) -> str:
    low, high, mean = min(counts), max(counts), _mean(counts)
    return f"{low:,}" if low == high else f"{low:,} to {high:,}, {mean:,.1f} on average"


def _kind(attribute: Attribute, columns: Sequence[Column]) -> str:
    labels = {label for column in columns for label in column.labels}
    if attribute.units:
        kind = "number" if len(attribute.units) == 1 else f"vector of {len(attribute.units)}"
        kind += " on a log scale" if any(attribute.floors) else ""
        kind += f", but also text such as {min(labels)[:20]!r}" if labels else ""
    elif labels and labels <= {"true", "false"}:
        kind = "boolean"
    else:
        kind = "category" if attribute.recurs else "category that seldom repeats"
    return f"{attribute.name} ({kind})"
