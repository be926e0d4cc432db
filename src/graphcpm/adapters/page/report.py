"""The page as one file, written when a recording has been worked through."""

import os
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from graphcpm.adapters.common.errors import RunError, UsageError
from graphcpm.adapters.page.alerts import Alert
from graphcpm.adapters.page.document import document
from graphcpm.adapters.page.history import INDEX, VALUE, columns, peaks
from graphcpm.adapters.page.model import MOST_STREAMS, PageModel, StreamRow
from graphcpm.monitor.events import Event, Finding

_SILENT_GAPS = 20
_MOST_SPLITS = 50_000
_SPLITS_PER_VIEW = 2000


class Report(PageModel):
    """Observes a replay's pipeline, or is told the results of a scan. Its clock is the time of the graphs."""

    def __init__(self, path: Path, command: str) -> None:
        super().__init__()
        # Otherwise `--report a.jsonl b.jsonl` would overwrite a recording.
        if path.suffix.lower() not in (".html", ".htm"):
            raise UsageError(f"--report takes a file name that ends in .html, and got {path}")
        if problem := unwritable(path):
            raise RunError(f"cannot write the report {path}: {problem}")
        self.path = path
        self._command = command
        self._scans: dict[str, dict[str, Any]] = {}
        self._end: float | None = None

    def on_scan(
        self,
        stream: str,
        statistics: np.ndarray,
        p_values: np.ndarray,
        times: Sequence[float | None],
        *,
        method: str,
        alpha: float,
    ) -> None:
        """Call before `on_finding`. Position t is for the split after t graphs, and is NaN if it was not tested."""
        points = np.column_stack([np.arange(len(times)), np.array(times, float), statistics])
        points = points[np.isfinite(points[:, VALUE])]
        significant = points[np.asarray(p_values)[points[:, INDEX].astype(int)] <= alpha, VALUE]
        self._scans[stream] = {
            "graphs": len(times),
            "last_time": times[-1] if len(times) else None,
            "points": peaks(points, len(times) // _MOST_SPLITS + 1),
            # The lowest significant statistic approximates the threshold.
            "threshold": float(significant.min()) if 0 < len(significant) < len(points) else None,
            "scan": {"method": method, "alpha": alpha},
        }

    def on_finding(self, event: Event, finding: Finding) -> None:
        scan = self._scans.get(event["stream"])
        if scan is None:
            super().on_finding(event, finding)
            return
        points = peaks(scan["points"], scan["graphs"] // _SPLITS_PER_VIEW + 1)
        evidence = {"trace": columns(points), "threshold": scan["threshold"], "scan": scan["scan"]}
        time = event["change"]["time"]
        self._add_alert(event, finding, time and datetime.fromisoformat(time).timestamp(), evidence)

    def write(self, on_progress: Callable[[int, int], None] = lambda done, total: None) -> None:
        self._end = max((row.heard for row in self._rows.values() if row.heard is not None), default=None)
        alerts = self._alerts_by_stream()
        streams = [self._stream(name, row, alerts.get(name, ())) for name, row in self._rows.items()]
        scanned = sorted(self._scans, key=lambda name: name not in alerts)
        self._overflowed |= len(scanned) > MOST_STREAMS
        streams += [self._scanned(name, alerts.get(name, ())) for name in scanned[:MOST_STREAMS]]
        views = []
        for alert in self._alerts.by_id.values():
            views.append(self._shown(alert))
            on_progress(len(views), len(self._alerts.by_id))
        text = document({"command": self._command, **self._overview(streams, alerts), "alerts": views})
        try:
            self.path.write_bytes(text.encode())
        except OSError as error:
            raise RunError(f"cannot write the report {self.path}: {error.strerror}") from None

    def _scanned(self, name: str, alerts: Sequence[Alert]) -> dict[str, Any]:
        scan = dict(self._scans[name])
        points = scan.pop("points")
        return {
            **scan,
            "name": name,
            "state": _state_after(alerts) if alerts else "steady" if len(points) else "warming up",
            "changes": len(alerts),
            "latest": alerts[-1].brief if alerts else None,
            "trace": columns(points),
            "alerts": [alert.brief for alert in alerts],
        }

    def _now(self, graph_time: float | None) -> float | None:
        return graph_time

    def _volume_points(self, row: StreamRow) -> np.ndarray:
        return row.volume.even_points()

    def _state(self, row: StreamRow, alerts: Sequence[Alert]) -> str:
        quiet, gap = row.quiet_for(self._end)
        if row.status.changes:
            return _state_after(alerts)
        return "silent" if quiet > _SILENT_GAPS * gap > 0 else "warming up" if row.status.warming_up else "steady"


def _state_after(alerts: Sequence[Alert]) -> str:
    return "recovered" if alerts and all(alert.is_recovered for alert in alerts) else "changed"


def unwritable(path: Path) -> str | None:
    """Why this file could not be written, found out before the work rather than after it."""
    existed = os.path.lexists(path)
    try:
        path.open("ab").close()
        if not existed:
            path.unlink()
    except OSError as error:
        return error.strerror
    return None
