"""Appends to a file that is opened for each write, so that it can be rotated without a signal."""

import os
import stat
from contextlib import suppress
from pathlib import Path

from graphcpm.adapters.common.errors import UsageError
from graphcpm.adapters.state.store import sync_folder


def append(path: Path, data: bytes, *, durable: bool = True) -> os.stat_result:
    """All of the data or none, as far as the system allows. Returns the file's status after it. Raises OSError."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+b" if path.is_file() else "ab", buffering=0) as file:
        before = os.fstat(file.fileno())
        regular = stat.S_ISREG(before.st_mode)
        if data and before.st_size and file.readable() and os.pread(file.fileno(), 1, before.st_size - 1) != b"\n":
            data = b"\n" + data
        left = memoryview(data)
        try:
            while left:
                left = left[file.write(left) :]
            if regular and durable:
                os.fsync(file.fileno())
        except OSError:
            if regular and len(left) < len(data):
                with suppress(OSError):
                    file.truncate(before.st_size)
            raise
        if regular and durable and not before.st_size:
            sync_folder(path.parent)
        return os.fstat(file.fileno())


def require_writable(path: Path, place: str) -> None:
    """Raises UsageError if the file could not be written. Does not create it."""
    existing = next(one for one in (path.absolute(), *path.absolute().parents) if os.path.exists(one))
    if path.is_dir():
        raise UsageError(f"{place}: {path} is a folder")
    if existing != path.absolute() and not existing.is_dir():
        raise UsageError(f"{place}: {existing} is not a folder")
    if not os.access(existing, os.W_OK):
        raise UsageError(f"{place}: {existing} cannot be written")
