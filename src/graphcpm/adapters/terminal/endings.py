"""Ends a command without a traceback on a closed pipe or Ctrl-C."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130


def discard_stdout() -> None:
    """Redirects a broken stdout to /dev/null. Python flushes it on exit, and would print an error."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def is_interrupt(error: BaseException | None) -> bool:
    """Whether the error is a Ctrl-C. numba wraps one in SystemErrors if it arrives while a kernel runs."""
    while isinstance(error, SystemError):
        error = error.__cause__
    return isinstance(error, KeyboardInterrupt)


@contextmanager
def quiet_endings() -> Iterator[None]:
    """A closed pipe, as after `| head`, exits 0. Ctrl-C exits 130, as shells expect."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        discard_stdout()
        raise SystemExit(0) from None
    except KeyboardInterrupt:
        raise SystemExit(INTERRUPTED) from None
