"""Events that a receiver refused. They are retried for a while, and then set aside until somebody sends them again.

Each is a file, so that `graphcpm check --resend` can work beside a running daemon without a lock.
"""

import json
import os
import time
from dataclasses import dataclass
from hashlib import blake2b
from pathlib import Path

import msgspec

from graphcpm.adapters.settings.daemon import DaemonSections
from graphcpm.adapters.sinks.base import OutboxEntry, SinkError
from graphcpm.adapters.state.store import sync_folder
from graphcpm.adapters.telemetry.log import log

REFUSED_FORMAT = 1
_RETRYING, _SET_ASIDE = ".retrying", ".set-aside"


class _SavedRefusal(msgspec.Struct):
    format: int
    raised: float
    refused: float
    cause: str
    event: dict


@dataclass
class Refusal:
    entry: OutboxEntry
    since: float
    """The first refusal, in Unix seconds."""
    pause: float = 0
    due: float = 0
    """The next attempt, by the monotonic clock."""


class RefusedEvents:
    """One sink's refused events, used by its thread. Without a folder, those that are set aside go to the log."""

    def __init__(self, sink: str, root: Path | None) -> None:
        self.retrying: dict[str, Refusal] = {}
        """By the name of the file."""
        self._sink = sink
        self._folder = root and root / (sink + _RETRYING)
        self.set_aside_folder = root and root / (sink + _SET_ASIDE)
        self._logged = 0

    def restore(self) -> None:
        """Go on with those that were being retried when the process last ended."""
        for path in _files(self._folder):
            try:
                refusal = read_refusal(path)
                path.replace(path.with_name(name := _file_name(refusal.entry)))  # differs if the file was edited
                self.retrying.setdefault(name, refusal)
            except ValueError as error:
                self._move_aside(path.name)
                log.error("sink %s: %s is set aside, since it cannot be read: %s", self._sink, path, error)

    def holds(self, entry: OutboxEntry) -> bool:
        """Whether it is retried or set aside."""
        name = _file_name(entry)
        return name in self.retrying or bool(self.set_aside_folder and (self.set_aside_folder / name).exists())

    def add(self, entry: OutboxEntry, cause: str) -> Refusal:
        """Raises SinkError if it cannot be saved, so that it stays in the outbox."""
        name = _file_name(entry)
        refusal = self.retrying.get(name) or Refusal(entry, time.time())
        refusal.entry = entry
        if self._folder:
            saved = _SavedRefusal(REFUSED_FORMAT, entry.raised, refusal.since, cause, entry.event)
            try:
                _write_whole(self._folder / name, json.dumps(msgspec.structs.asdict(saved)).encode() + b"\n")
            except OSError as error:
                raise SinkError(f"cannot keep a refused event in {self._folder}: {error.strerror}") from None
        self.retrying[name] = refusal
        return refusal

    def remove(self, entry: OutboxEntry) -> None:
        """Forgets an event that has been delivered."""
        if self.retrying.pop(name := _file_name(entry), None) and self._folder:
            (self._folder / name).unlink(missing_ok=True)

    def set_aside(self, entry: OutboxEntry, why: str) -> None:
        name = _file_name(entry)
        if self._folder:
            self._move_aside(name)
            fate = f"`graphcpm check --resend` sends it again from {self.set_aside_folder}"
        else:
            self._logged += 1
            fate = f"there is no state.dir to keep it in, so here it is: {entry.line.decode().rstrip()}"
        self.retrying.pop(name, None)
        log.error("sink %s: event %s is set aside, as %s; %s", self._sink, entry.event["id"], why, fate)

    def set_all_aside(self, why: str) -> None:
        for refusal in list(self.retrying.values()):
            self.set_aside(refusal.entry, why)

    def files_set_aside(self) -> list[Path]:
        """Oldest event first."""
        return _files(self.set_aside_folder)

    def count_set_aside(self) -> int:
        return self._logged + len(self.files_set_aside())

    def _move_aside(self, name: str) -> None:
        if self._folder and self.set_aside_folder and (self._folder / name).exists():
            self.set_aside_folder.mkdir(exist_ok=True)
            (self._folder / name).replace(self.set_aside_folder / name)


def refused_root(config: DaemonSections) -> Path | None:
    return config.state.dir and config.state.dir / "refused"


def sinks_with_refusals(root: Path | None) -> set[str]:
    return {path.parent.name.rpartition(".")[0] for path in root.glob("*/*.json")} if root else set()


def read_refusal(path: Path) -> Refusal:
    """Raises ValueError if the file is damaged or from a later release."""
    saved = msgspec.convert(json.loads(path.read_bytes()), _SavedRefusal)
    if saved.format != REFUSED_FORMAT:
        raise ValueError(f"its format is {saved.format}, and this release reads {REFUSED_FORMAT}")
    if not saved.event.keys() >= {"type", "id", "stream"}:
        raise ValueError("it holds no event")
    entry = OutboxEntry(0, saved.event, json.dumps(saved.event).encode() + b"\n", saved.raised)
    return Refusal(entry, saved.refused)


def _file_name(entry: OutboxEntry) -> str:
    return f"{entry.raised:.6f}-{blake2b(entry.line, digest_size=6).hexdigest()}.json"


def _files(folder: Path | None) -> list[Path]:
    return sorted(folder.glob("*.json")) if folder else []


def _write_whole(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.with_suffix(".new").open("wb") as draft:
        draft.write(data)
        draft.flush()
        os.fsync(draft.fileno())
    os.replace(draft.name, path)
    for folder in path.parents[:3]:  # the two folders may be new as well
        sync_folder(folder)
