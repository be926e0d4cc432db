"""Lets the detector learn from a source's history without anyone being paged for it."""

from datetime import datetime

from graphcpm.adapters.common.records import Record
from graphcpm.adapters.pipeline import Pipeline
from graphcpm.adapters.telemetry.log import log
from graphcpm.monitor.events import Event


def is_seen(record: Record, pipeline: Pipeline) -> bool:
    """Whether it is no newer than its stream's latest graph, as a source's are after the source was renamed."""
    monitor = pipeline.monitors.get(record.stream)
    latest = monitor.status().last_time if monitor else None
    return latest is not None and record.time is not None and record.time <= latest


def is_news(event: Event, history_until: float | None) -> bool:
    """False for what was detected up to that time, and for a later revision of it.

    Such events reach neither a sink nor the time of the last detection, on which rules alert. Observers still get
    them, so the page shows what happened in the history.
    """
    detected = event["detected"]["time"]
    if history_until is None or detected is None or datetime.fromisoformat(detected).timestamp() > history_until:
        return True
    if event["type"] == "change":
        log.info("in the history of %s, at %s: %s", event["stream"], event["change"]["time"], event.get("summary"))
    return False
