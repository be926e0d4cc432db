"""What the Kafka source, the Kafka sink and the cluster share."""

import logging
from types import ModuleType
from typing import Any

from graphcpm.adapters.common.errors import UsageError
from graphcpm.adapters.common.records import Origin
from graphcpm.adapters.settings.fields import KafkaClient
from graphcpm.adapters.telemetry.log import Throttle, redact

_CONSUMER_DEFAULTS = {
    "auto.offset.reset": "earliest",
    # librdkafka otherwise stops fetching for a whole second whenever its queue is full.
    "fetch.queue.backoff.ms": "20",
    "fetch.wait.max.ms": "100",
}
# After a kill, the group waits this long before the partitions can be read again.
_CLASSIC_GROUP_DEFAULTS = {"session.timeout.ms": "10000"}


def consumer_options(settings: KafkaClient) -> dict[str, Any]:
    """Our defaults, and the user's options over them."""
    given = settings.plain_options()
    brokers_set_the_session = given.get("group.protocol", "").lower() == "consumer"
    return _CONSUMER_DEFAULTS | ({} if brokers_set_the_session else _CLASSIC_GROUP_DEFAULTS) | given


def starts_at_end(settings: KafkaClient) -> bool:
    """Whether a group without committed offsets starts at the end of the topic."""
    return consumer_options(settings)["auto.offset.reset"].lower() in ("latest", "largest", "end")


def library() -> ModuleType:
    try:
        import confluent_kafka
    except ImportError:
        raise UsageError("Kafka needs confluent-kafka: install graphcpm with its `kafka` extra") from None
    return confluent_kafka


class _ClientLog:
    """Limits librdkafka's log, which repeats a message many times a second while a broker is down."""

    def __init__(self) -> None:
        self._warnings = Throttle(3)

    def log(self, level: int, template: str, *values: Any) -> None:
        if level >= logging.WARNING:
            self._warnings.warn(f"librdkafka: {values[-1] if values else template}")


def client(kind: str, place: str, options: dict[str, Any]) -> Any:
    """A `Consumer` or a `Producer`. It connects by itself, in the background."""
    kafka = library()
    try:
        return getattr(kafka, kind)({"client.id": "graphcpm", "logger": _ClientLog(), **options})
    except (kafka.KafkaException, TypeError, ValueError) as error:
        raise UsageError(f"{place}: options: {describe(error)}") from None


def check_options(kind: str, place: str, settings: KafkaClient) -> None:
    """A client that is given no brokers checks its options, and connects to nothing."""
    options = consumer_options(settings) | {"group.id": "check"} if kind == "Consumer" else settings.plain_options()
    client(kind, place, options)


def describe(error: Any) -> str:
    cause = error.args[0] if isinstance(error, Exception) and error.args else error
    return redact(cause.str() if hasattr(cause, "str") else str(cause))


def origin_of(topic: str, partition: int, offset: int, key: bytes | None) -> Origin:
    name = f"{topic}[{partition}]"
    return Origin(name, offset, name, key.decode(errors="backslashreplace") if key else None)
