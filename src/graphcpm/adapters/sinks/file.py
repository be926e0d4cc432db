"""Events as JSON Lines in a file, each exactly once."""

import glob
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from graphcpm.adapters.settings.sinks import FileSinkSettings
from graphcpm.adapters.sinks.appending import append, require_writable
from graphcpm.adapters.sinks.base import OutboxEntry, Sink, SinkError

_ROOM_FOR_TEST_ALERTS = 1 << 16  # bytes that `graphcpm check` may have appended since


class FileSink(Sink):
    def __init__(self, name: str, settings: FileSinkSettings) -> None:
        self._path = settings.path
        require_writable(settings.path, f"sink {name}")

    def send(self, entries: Sequence[OutboxEntry]) -> None:
        try:
            append(self._path, b"".join(entry.line for entry in entries))
        except OSError as error:
            raise SinkError(f"{self._path}: {error.strerror}") from None

    def resume(self, sent: Sequence[OutboxEntry], waiting: Sequence[OutboxEntry]) -> int:
        """A kill can come between a write and its checkpoint, so the file's last lines tell what was delivered."""
        if not self._path.exists():
            self.send([])  # so that a reader can start following it
        if not waiting:
            return 0
        counts = {entry.line: count for count, entry in enumerate(waiting, 1)}
        reach = 2 * max(map(len, counts)) + _ROOM_FOR_TEST_ALERTS
        rotated = [path for path in self._path.parent.glob(glob.escape(self._path.stem) + "*") if self._is_mine(path)]
        try:
            ends = {path: _end(path, reach) for path in rotated}
            written = max((counts.get(line, 0) for lines, _ in ends.values() for line in lines), default=0)
            fragment = ends.get(self._path, ([], b""))[1]
            if fragment and written < len(waiting) and waiting[written].line.startswith(fragment):
                os.truncate(self._path, self._path.stat().st_size - len(fragment))
        except OSError as error:
            raise SinkError(f"{error.filename}: {error.strerror}") from None
        return written

    def _is_mine(self, path: Path) -> bool:
        """events.jsonl, events.jsonl.1 or events-20260301.jsonl, but not another sink's events-2.jsonl."""
        with suppress(OSError):
            rest = path.name.removeprefix(self._path.stem)
            named = path.name.startswith(self._path.name) or sum(map(str.isdigit, rest)) >= 8
            return named and path.is_file() and os.access(path, os.R_OK)
        return False


def _end(path: Path, reach: int) -> tuple[list[bytes], bytes]:
    """The lines in the last `reach` bytes, and what follows the last newline."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - reach, 0))
        *lines, fragment = file.read().split(b"\n")
    return [line + b"\n" for line in lines], fragment
