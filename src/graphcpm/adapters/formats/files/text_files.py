"""Opens files, compressed or not and in any encoding, as chunks of whole UTF-8 lines."""

import bz2
import codecs
import gzip
import lzma
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from io import BufferedReader
from pathlib import Path
from typing import Any

from graphcpm.adapters.common.errors import RunError

STDIN = "-"
COMPRESSED = (".gz", ".bz2", ".xz")
CHUNK = 1 << 22
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def is_live(path: str) -> bool:
    """Whether it is a pipe or the like, whose graphs must not wait for later input."""
    return path == STDIN or (os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)))


def marked_encoding(head: bytes) -> str | None:
    """What the first bytes show: a byte-order mark, or the zeros of UTF-16 without one."""
    if head.startswith(tuple(_MARKS)):
        return next(name for mark, name in _MARKS.items() if head.startswith(mark))
    if len(head) >= 8 and not (head[0] and head[1]):
        even, odd = head[0:8:2].count(0), head[1:8:2].count(0)
        return {(0, 4): "utf-16-le", (4, 0): "utf-16-be"}.get((even, odd))
    return None


@dataclass
class OpenFile:
    path: str
    head: bytes
    """The first bytes, after decompression."""
    encoding: str
    _raw: BufferedReader
    _stream: Any

    def position(self) -> int:
        """Bytes read of the file as it is stored."""
        return self._raw.tell() if self._raw.seekable() else 0

    def can_reopen(self) -> bool:
        return self.path != STDIN and self._raw.seekable()

    def is_plain(self) -> bool:
        """Whether a library may open it by its path: it is neither a pipe nor compressed."""
        return self.can_reopen() and self._stream is self._raw

    def text_head(self) -> str:
        return self.head[:4096].decode(self.encoding, "replace")

    def blocks(self) -> Iterator[bytes]:
        yield self.head
        # A pipe gives what it has, so that a slow writer's graphs are not held up.
        read = self._stream.read if self._raw.seekable() else self._stream.read1
        yield from iter(lambda: read(CHUNK), b"")

    def whole(self, limit: int) -> bytes:
        """Stops soon after the limit."""
        content = bytearray()
        for block in self.blocks():
            content += block
            if len(content) > limit:
                break
        return bytes(content)

    def chunks(self, longest_line: int) -> Iterator[bytes]:
        """A line that is too long comes out shortened, but still too long."""
        held: list[bytes] = []
        size = 0
        old_mac = "\r" in (text := self.text_head()).rstrip("\r") and "\n" not in text
        for block in self._utf8_blocks():
            lines, newline, rest = (block.replace(b"\r", b"\n") if old_mac else block).rpartition(b"\n")
            if newline:
                yield b"".join([*held, lines, newline])
                held, size = [], 0
            if size <= longest_line:
                held.append(rest)
                size += len(rest)
        if size:
            yield b"".join([*held, b"\n"])

    def _utf8_blocks(self) -> Iterator[bytes]:
        if self.encoding.startswith("utf-8"):
            return self.blocks()
        texts = codecs.iterdecode(self.blocks(), self.encoding, "surrogateescape")
        return (text.encode(errors="surrogateescape") for text in texts)


@contextmanager
def open_file(path: str, encoding: str | None = None) -> Iterator[OpenFile]:
    """Whatever goes wrong while reading becomes a RunError. A byte-order mark overrules `encoding`."""
    try:
        with ExitStack() as stack:
            raw: Any = sys.stdin.buffer if path == STDIN else stack.enter_context(Path(path).open("rb"))
            raw = raw if hasattr(raw, "peek") else BufferedReader(raw)
            opener = next((opener for magic, opener in _OPENERS.items() if raw.peek(8).startswith(magic)), None)
            stream = stack.enter_context(opener(raw)) if opener else raw
            head = stream.read(65_536) if raw.seekable() else stream.readline(65_536)
            if not raw.seekable() and not head.startswith(b"{"):  # GML, for one, does not show in its first line
                head += stream.read(4096)
            yield OpenFile(path, head, marked_encoding(head) or encoding or "utf-8", raw, stream)
    except OSError as error:
        raise RunError(f"{path}: {error.strerror or error}") from None
    except (EOFError, zlib.error, lzma.LZMAError) as error:
        raise RunError(f"{path}: the compressed file is cut off or damaged: {error}") from None
    except UnicodeError as error:
        raise RunError(f"{path}: {error}; name its encoding with --encoding") from None
