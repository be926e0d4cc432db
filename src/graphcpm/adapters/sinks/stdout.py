"""Events as JSON Lines on standard output."""

import os
from collections.abc import Sequence

from graphcpm.adapters.sinks.base import OutboxEntry, Sink, SinkError

_STDOUT = 1


class StdoutSink(Sink):
    def send(self, entries: Sequence[OutboxEntry]) -> None:
        # Not through sys.stdout: a thread that is stuck in it would keep the process from ending.
        left = memoryview(b"".join(entry.line for entry in entries))
        try:
            while left:
                left = left[os.write(_STDOUT, left) :]
        except OSError as error:
            raise SinkError(f"standard output: {error.strerror}") from None
