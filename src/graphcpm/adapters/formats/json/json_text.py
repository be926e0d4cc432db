"""Finds the objects in JSON that is not one to a line, and says what is wrong with JSON that is broken."""

import re
from collections.abc import Iterator
from typing import Any

import msgspec

from graphcpm.adapters.common.problems import Invalid, OverLimit, Undecodable, Unreadable
from graphcpm.adapters.formats.values.cells import NOT_UTF8
from graphcpm.adapters.settings.input import RecordLimits

_STRING = rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"'
_NEXT_BRACE = re.compile(rb'(?:[^"{}]++|' + _STRING + rb")*+([{}])")
_NOT_BRACKETS = bytes(byte for byte in range(256) if byte not in b"{}[]")
_AS_PARENTHESES = bytes.maketrans(b"{}[]", b"()()")
_decode = msgspec.json.Decoder(dict[str, Any]).decode

STARTS_JSON = re.compile(rb'\s*(\{\s*("|\}|$)|[\[,]\s*(\[\s*)?(\{|$)|\],?\s*$)')
BETWEEN = b" \t\r[],"
FoundObject = tuple[int, bytes, Unreadable | None]
"""A line number, some text from there on, and why that is no object."""


def end_of_line(data: bytes, start: int) -> int:
    stop = data.find(b"\n", start)
    return len(data) if stop < 0 else stop


def decode_object(text: bytes, limits: RecordLimits) -> dict[str, Any]:
    if _is_deeper(text, limits.nesting) and _is_deeper(re.sub(_STRING + rb'|".*', b"", text), limits.nesting):
        raise OverLimit("it is nested too deeply", "nesting", limits.nesting)
    try:
        return _decode(text)
    except RecursionError:
        raise OverLimit("it is nested too deeply", "nesting", limits.nesting) from None
    except UnicodeDecodeError:
        raise Undecodable(NOT_UTF8) from None
    except msgspec.DecodeError as error:
        if "UTF-8" in str(error):
            raise Undecodable(NOT_UTF8) from None
        place = re.search(r"\(byte (\d+)\)", str(error))
        if place and (word := re.match(rb"N(aN)|I(nfinity)", text[int(place[1]) : int(place[1]) + 8])):
            raise Invalid(f"it holds {word[0].decode()}, and numbers must be finite; null means missing") from None
        raise Unreadable(str(error).replace("Input data was truncated", "the JSON is cut off")) from None


def _is_deeper(text: bytes, limit: int) -> bool:
    brackets = text.translate(_AS_PARENTHESES, _NOT_BRACKETS)
    if len(brackets) <= limit:
        return False
    for _ in range(limit):
        if not brackets or b"(" * (limit + 1) in brackets:
            break
        brackets = brackets.replace(b"()", b"")
    return b"()" in brackets or b"(" * (limit + 1) in brackets


class ObjectFinder(msgspec.Struct):
    """Follows the braces from line to line. An array around the objects is ignored, so it may be of any length."""

    lines: list[bytes] = []
    first_line: int = 0
    size: int = 0
    depth: int = 0

    def continues(self, line: bytes) -> bool:
        """Whether the line can be part of the open object. A line that was cut off must not swallow the next ones."""
        if self.lines[0].strip() == b"{":
            return not line.startswith(b'{"') or self.lines[-1].rstrip().endswith((b"[", b",", b":"))
        return line[:1] in b' \t"]}' or line.rstrip() == b"{"

    def feed(self, line: bytes, number: int, limit: int) -> Iterator[FoundObject]:
        start = position = 0
        while match := _NEXT_BRACE.match(line, position):
            if not self.depth:
                if match[1] == b"}" or line[position : match.start(1)].strip(BETWEEN):
                    break
                start, self.first_line = match.start(1), number
            position = match.end()
            self.depth += 1 if match[1] == b"{" else -1
            if not self.depth:
                if self.size <= limit:
                    yield self.first_line, b"\n".join([*self.lines, line[start:position]]), None
                self.lines, self.size = [], 0
        if self.depth:
            yield from self._hold(line[start:], limit)
        elif line[position:].strip(BETWEEN) or not (position or line.strip() in (b"[", b"]", b",", b"],")):
            yield number, line[position:], Unreadable("this is not a JSON object")

    def _hold(self, text: bytes, limit: int) -> Iterator[FoundObject]:
        if self.size > limit:  # already rejected: only the first and the latest line are still needed
            self.lines[1:] = [text]
            return
        self.lines.append(text)
        self.size += len(text) + 1
        if self.size > limit:
            yield self.first_line, self.lines[0][:1024], OverLimit("the JSON object is too long", "record_bytes", limit)
        elif len(self.lines) == 1 and not text.rstrip().endswith((b"{", b"[", b",", b":")):
            yield from self.abandon(limit)

    def abandon(self, limit: int) -> Iterator[FoundObject]:
        if self.lines and self.size <= limit:
            yield self.first_line, b"\n".join(self.lines), Unreadable("the JSON is cut off")
        self.lines, self.size, self.depth = [], 0, 0
