"""Raises and resolves alerts through Alertmanager's API v2, and repeats them, since it forgets on a restart."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from graphcpm.adapters.common.incidents import culprit_label, ended_id, is_recovery
from graphcpm.adapters.page.links import alert_url
from graphcpm.adapters.settings.sinks import AlertmanagerSinkSettings
from graphcpm.adapters.sinks.base import OutboxEntry, Sink
from graphcpm.adapters.sinks.posting import Poster
from graphcpm.monitor.events import Event, rfc3339

IsOpen = Callable[[Event], bool]
"""Whether this process holds the incident of a change as open."""
_MISSED_REPEATS = 4  # an open incident's alert survives this many, however short `firing_for` is
_LONGEST_GRACE = 60  # seconds, which is twice Alertmanager's default `group_wait`


class _Firing(NamedTuple):
    event: Event
    starts: float
    delivered: float
    ends: float
    was_open: bool = False


class AlertmanagerSink(Sink):
    """An alert fires while its incident is open. If no end comes, it times out after `firing_for`."""

    needs_ends = True

    def __init__(self, name: str, settings: AlertmanagerSinkSettings, page_url: str, is_open: IsOpen) -> None:
        self._poster = Poster(name, settings, "/api/v2/alerts")
        self._settings, self._page_url, self._is_open = settings, page_url, is_open
        self._firing: dict[str, _Firing] = {}
        self._next_repeat = 0.0

    def resume(self, sent: Sequence[OutboxEntry], waiting: Sequence[OutboxEntry]) -> int:
        for entry in sent:
            self._firing |= self._raised_by([entry], entry.raised)
            self._firing.pop(ended_id(entry.event) or "", None)
        return 0

    def send(self, entries: Sequence[OutboxEntry]) -> None:
        # The time runs from delivery, so that an alert that was held up does not arrive already resolved.
        raised = self._raised_by(entries, time.time())
        self._post([self._body(alert) for alert in raised.values()])
        self._firing |= raised
        ends = {name: entry for entry in entries if (name := ended_id(entry.event))}
        self._post([self._resolved(name, entry) for name, entry in ends.items()])
        for name in ends:
            self._firing.pop(name, None)

    def keep_alive(self) -> None:
        if time.monotonic() < self._next_repeat:
            return
        now = time.time()
        renewed = {name: self._renewed(alert, now) for name, alert in self._firing.items()}
        self._firing = {name: alert for name, alert in renewed.items() if alert.ends > now}
        # An incident that is no longer open here may have ended on another worker, and must not be raised again.
        self._post([self._body(one) for one in self._firing.values() if not one.was_open or self._is_open(one.event)])
        self._next_repeat = time.monotonic() + self._settings.resend_every

    def _post(self, bodies: list[dict[str, Any]]) -> None:
        if bodies:
            self._poster.post(bodies)

    def _renewed(self, alert: _Firing, now: float) -> _Firing:
        if not self._is_open(alert.event):
            return alert
        lease = max(self._settings.firing_for, _MISSED_REPEATS * self._settings.resend_every)
        return alert._replace(ends=now + lease, was_open=True)

    def _raised_by(self, entries: Sequence[OutboxEntry], now: float) -> dict[str, _Firing]:
        """A revision updates its change's alert while that fires, but keeps the labels, which identify it."""
        alerts: dict[str, _Firing] = {}
        for entry in entries:
            event, name = entry.event, entry.event["id"]
            earlier = alerts.get(name) or self._firing.get(name)
            if event["type"] == "change" and not is_recovery(event):
                alert = _Firing(event, min(entry.raised, now), now, now + self._settings.firing_for)
                alerts[name] = self._renewed(alert, now)
            elif event["type"] == "revision" and earlier and self._renewed(earlier, now).ends > now:
                revised = {**earlier.event, **event, "culprit": earlier.event.get("culprit")}
                alerts[name] = self._renewed(earlier._replace(event=revised), now)
        return alerts

    def _resolved(self, name: str, end: OutboxEntry) -> dict[str, Any]:
        """The body that resolves an alert. If the change is unknown, as after a takeover, its end gives the labels."""
        now = time.time()
        alert = self._firing.get(name) or _Firing({**end.event, "id": name}, now, now, now)
        # If an alert and its end are delivered together, it must still fire long enough to notify someone.
        grace = min(end.raised - alert.starts, _LONGEST_GRACE, self._settings.firing_for)
        body = self._body(alert._replace(ends=max(now, alert.delivered + grace)))
        if summary := end.event.get("summary"):
            body["annotations"]["resolution"] = summary
        return body

    def _body(self, alert: _Firing) -> dict[str, Any]:
        event, change = alert.event, alert.event.get("change", {})
        annotations = {
            "summary": event.get("summary"),
            "change_index": change.get("index"),
            "change_time": change.get("time"),
            "p_value": f"{event['p_value']:.2g}" if "p_value" in event else None,
        }
        culprit = culprit_label(event.get("culprit"))
        return {
            "labels": {
                "alertname": "GraphChange",
                **({"culprit": culprit} if culprit else {}),
                **self._settings.labels,
                "stream": event["stream"],
                "id": event["id"],
            },
            "annotations": {name: str(value) for name, value in annotations.items() if value is not None},
            "startsAt": rfc3339(alert.starts),
            "endsAt": rfc3339(alert.ends),
            "generatorURL": alert_url(self._page_url, event),
        }
