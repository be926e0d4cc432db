"""A place in a partition that can be checked later.

An offset alone means nothing once its topic has been recreated, or other brokers answer under the same names. So a
position also holds a checksum of the message before it, which is read again to see that the log is still the same.
"""

import zlib
from typing import Any, NamedTuple

import msgspec

POSITION_FORMAT = 1


class Position(NamedTuple):
    offset: int
    """Of the next message to read."""
    checksum: int | None = None
    """Of the message at `offset - 1`, if that was read."""

    @classmethod
    def after(cls, offset: int, timestamp: int, key: bytes | None, value: bytes | None) -> "Position":
        return cls(offset + 1, zlib.crc32(value or b"", zlib.crc32(b"%d %b" % (timestamp, key or b""))))

    @classmethod
    def after_message(cls, message: Any) -> "Position":
        return cls.after(message.offset(), message.timestamp()[1], message.key(), message.value())

    def encode(self) -> bytes:
        return msgspec.msgpack.encode((POSITION_FORMAT, *self))

    @classmethod
    def decode(cls, data: bytes) -> "Position":
        """Raises ValueError if it is damaged, or from a later release."""
        version, offset, checksum = msgspec.msgpack.decode(data, type=tuple[int, int, int | None])
        if version != POSITION_FORMAT:
            raise ValueError(f"a Kafka position has format {version}, and this release reads {POSITION_FORMAT}")
        return cls(offset, checksum)
