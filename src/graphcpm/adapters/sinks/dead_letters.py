"""Rejected records, with their cause."""

import base64
import json
import time
from pathlib import Path

from graphcpm.adapters.common.records import Rejection
from graphcpm.adapters.sinks.appending import append
from graphcpm.adapters.telemetry.log import Throttle
from graphcpm.monitor.events import rfc3339

_FORMAT = 1
_MOST_DATA = 100_000  # as JSON, still below Kafka's default limit on a message


def dead_letter(source: str, rejection: Rejection, most_data: int = _MOST_DATA) -> bytes:
    data = rejection.data[:most_data]
    try:
        content = {"data": data.decode()}
    except UnicodeDecodeError:
        content = {"data_base64": base64.b64encode(data).decode()}
    letter = {
        "format": _FORMAT,
        "time": rfc3339(round(time.time(), 3)),
        "source": source,
        "origin": rejection.origin.name,
        "line": rejection.origin.line,
        "key": rejection.origin.key and rejection.origin.key[:1000],
        "reason": rejection.reason,
        "cause": rejection.cause[:1000],
        "truncated": len(data) < len(rejection.data),
    }
    return json.dumps(letter | content).encode()


class DeadLetterFile:
    """Keeps the newest records. At half the size limit the file is renamed to `.1`, replacing the earlier one."""

    def __init__(self, path: Path | None, cap: int) -> None:
        self._path, self._half = path, cap // 2
        self._lines = bytearray()
        self._warnings = Throttle()

    def add(self, source: str, rejection: Rejection) -> None:
        if self._path:
            line = dead_letter(source, rejection, min(_MOST_DATA, self._half // 12)) + b"\n"
            if len(self._lines) + len(line) > min(self._half, 1 << 20):
                self.flush()
            self._lines += line

    def flush(self) -> None:
        """If the write fails, only these copies are lost: the rejections are also counted and logged."""
        lines, self._lines = bytes(self._lines), bytearray()
        if not (lines and self._path):
            return
        try:
            if self._path.is_file() and self._path.stat().st_size + len(lines) > self._half:
                self._path.replace(f"{self._path}.1")
            append(self._path, lines, durable=False)
        except OSError as error:
            self._warnings.warn(f"cannot write rejected records to {self._path}: {error.strerror}")
