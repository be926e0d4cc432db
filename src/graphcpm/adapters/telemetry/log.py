"""The log: one line a message on standard error, with no secret in it and no flood."""

import logging
import sys
import time
from collections.abc import Hashable

from graphcpm.adapters.common.text import printable
from graphcpm.adapters.settings.daemon import DaemonSections
from graphcpm.adapters.settings.fields import Access, KafkaClient
from graphcpm.adapters.settings.prometheus import PrometheusSourceSettings
from graphcpm.adapters.settings.sinks import HttpSinkSettings

log = logging.getLogger("graphcpm")
_SHORTEST_SECRET = 6  # hiding "true" or "1" would garble every message, and protect nothing
_secrets: set[str] = set()


def learn_secrets(config: DaemonSections) -> None:
    """Registers the secrets to mask in other libraries' messages. Our own never quote one."""
    for part in (config.http, *config.sources, *config.sinks):
        if isinstance(part, Access) and part.token:
            _secrets.add(part.token.get_secret_value())
        if isinstance(part, KafkaClient | HttpSinkSettings | PrometheusSourceSettings):
            _secrets.update(part.secrets())


def redact(text: str) -> str:
    for secret in sorted(_secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, "***")
    return text


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        lines = [f"{stamp} {record.levelname.lower()} {printable(redact(record.getMessage()))}"]
        if record.exc_info:
            lines += [f"    {printable(line)}" for line in redact(self.formatException(record.exc_info)).split("\n")]
        return "\n".join(lines)


def log_to_stderr() -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("urllib3").setLevel(logging.CRITICAL)  # it quotes URLs
    log.setLevel(logging.INFO)


class Throttle:
    """Logs the first few warnings of a kind in each minute. The metrics count them all."""

    def __init__(self, per_minute: int = 1) -> None:
        self._per_minute = per_minute
        self._minutes: dict[Hashable, tuple[float, int]] = {}

    def warn(self, message: str, kind: Hashable = None, *, traceback: bool = False) -> None:
        now = time.monotonic()
        start, count = self._minutes.get(kind, (now, 0))
        if now - start >= 60:
            start, count = now, 0
        self._minutes[kind] = start, count + 1
        if count < self._per_minute:
            last = count + 1 == self._per_minute > 1
            log.warning("%s%s", message, " (no more like this for a minute)" if last else "", exc_info=traceback)
