"""The things that moved in a change, over time. A revision or a recovery brings later graphs for them."""

from itertools import islice
from typing import Any

import numpy as np

from graphcpm.adapters.page.entry_series import series_of
from graphcpm.adapters.page.history import time_axis
from graphcpm.monitor.events import Event, Finding
from graphcpm.monitor.explain.selection import select
from graphcpm.monitor.explain.stack import Stack

Plots = dict[str, Any]
"""`index` and `time` of each graph, and `series`: a `subject` with a list for each of the `_LINES`."""
_LINES = ("values", "expected", "low", "high")
_GRAPHS_BEFORE = 192
_MOST_GRAPHS = 1024
_MOST_SERIES = 3


def plots_of(finding: Finding, change: Event, is_recovery: bool = False) -> Plots | None:
    """For a recovery, `change` is the one that it ends."""
    rows = range(len(finding.graphs))
    if change.get("view") == "local":
        rows = rows[max(finding.split - _GRAPHS_BEFORE, 0) :][:_MOST_GRAPHS]
        series = [
            {"subject": one["subject"], **{line: one[line][rows.start : rows.stop] for line in _LINES}}
            for one in finding.plots
        ]
    else:
        affordable, before, _ = select(finding)
        rows = rows[finding.split - before : finding.split + len(affordable) - before]
        stack = Stack([finding.graphs[row] for row in rows])
        entries = [entry for entry in change.get("what_changed", ()) if entry["clear"]]
        series = list(islice(series_of(stack, finding.encoder, entries, 0 if is_recovery else before), _MOST_SERIES))
    if not series:
        return None
    times = np.array(finding.times[rows.start : rows.stop], float)
    return {"index": [finding.first_index + row for row in rows], "time": time_axis(times), "series": series}


def extended(plots: Plots | None, other: Plots | None) -> Plots | None:
    """The series of `plots`, with the graphs and missing values that `other` can add."""
    if not plots or not other:
        return plots or other
    times = dict(zip(plots["index"], plots["time"], strict=False))
    times |= dict(zip(other["index"], other["time"], strict=False))
    indices = sorted({*plots["index"], *other["index"]})
    others = {series["subject"]: series for series in other["series"]}

    def joined(series: dict[str, Any], line: str) -> list[float | None]:
        values = dict(zip(other["index"], others.get(series["subject"], {}).get(line, ()), strict=False))
        values |= {at: value for at, value in zip(plots["index"], series[line], strict=True) if value is not None}
        return [values.get(index) for index in indices]

    return {
        "index": indices,
        "time": time_axis(np.array([times.get(index) for index in indices], float)),
        "series": [{**series, **{line: joined(series, line) for line in _LINES}} for series in plots["series"]],
    }
