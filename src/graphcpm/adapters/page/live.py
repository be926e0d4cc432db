"""The page of a running process."""

from collections.abc import Sequence
from time import time as wall_clock
from typing import Any, NamedTuple

import numpy as np

from graphcpm.adapters.page.alerts import Alert
from graphcpm.adapters.page.document import document, security_policy, to_json
from graphcpm.adapters.page.model import PageModel, StreamRow
from graphcpm.monitor.online.stream import StreamMonitor

_SILENT_SECONDS, _SILENT_GAPS = 60, 5
_UNKNOWN_PACE_SECONDS = 3600
_CHANGED_SECONDS, _CHANGED_GRAPHS = 3600, 24


class Response(NamedTuple):
    status: int
    headers: dict[str, str]
    body: bytes


class LivePage(PageModel):
    """Observes the pipeline in one thread, and answers requests in any others."""

    def on_restore(self, monitor: StreamMonitor) -> None:
        """List a stream that was restored, before its next graph comes."""
        with self._lock:
            self._admit(monitor, monitor.seen, wall_clock(), bool(monitor.status().changes))

    def changes(self) -> dict[str, bytes | None]:
        """The pieces of state that changed since the last call, by name. None deletes one."""
        with self._lock:
            return self._alerts.changes()

    def restore(self, pieces: dict[str, bytes]) -> None:
        """Go on from all the pieces saved so far. Raises ValueError if they are damaged."""
        with self._lock:
            self._alerts.restore(pieces)

    def handle(self, path: str, query: dict[str, str]) -> Response | None:
        """The answer to a GET, or None if the path is not the page's."""
        if path == "/":
            return _response(200, "text/html", document())
        if not path.startswith("/page/"):
            return None
        data = self._data(path.removeprefix("/page/"), query)
        return _response(404 if data is None else 200, "application/json", to_json(data))

    def _data(self, route: str, query: dict[str, str]) -> dict[str, Any] | None:
        name = query.get("name", "")
        if route == "streams":
            alerts = self._alerts_by_stream()
            with self._lock:
                rows = list(self._rows.items())
            return self._overview([self._line(name, row, alerts.get(name, ())) for name, row in rows], alerts)
        if route == "stream" and (row := self._rows.get(name)):
            return self._stream(name, row, self._alerts_by_stream().get(name, ()))
        with self._lock:
            alert = self._alerts.find(name) if route == "alert" else None
        # The browser polls for a revision or an end. If there is none, the layout need not be computed again.
        if alert and query.get("updates") == str(alert.brief.get("updates", 0)):
            return {"unchanged": True, "open": self._is_open(alert)}
        return self._shown(alert) if alert else None

    def _volume_points(self, row: StreamRow) -> np.ndarray:
        return row.volume.points()

    def _now(self, graph_time: float | None) -> float:
        return wall_clock()

    def _state(self, row: StreamRow, alerts: Sequence[Alert]) -> str:
        now = wall_clock()
        quiet, gap = row.quiet_for(now)
        # A backlog arrives faster than the feed produced it, so the gap between the graphs' own times counts too.
        pace = max(gap, row.trace.last_step())
        if quiet > (max(_SILENT_SECONDS, _SILENT_GAPS * pace) if pace else _UNKNOWN_PACE_SECONDS):
            return "silent"
        if row.status.incidents:
            return "changed"
        if alerts:
            latest = alerts[-1]
            graphs_since = row.seen - latest.brief.get("end", latest.brief)["detected"]["index"]
            if now - latest.raised < _CHANGED_SECONDS or 0 < graphs_since <= _CHANGED_GRAPHS:
                return "recovered" if latest.is_recovered else "changed"
        return "warming up" if row.status.warming_up else "steady"


def _response(status: int, kind: str, text: str) -> Response:
    headers = {
        "Content-Type": f"{kind}; charset=utf-8",
        "Content-Security-Policy": f"{security_policy(live=True)}; frame-ancestors 'none'",
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "no-referrer",
        "Cache-Control": "no-store",
    }
    return Response(status, headers, text.encode())
