"""Produces events to a Kafka topic, keyed by their stream."""

from collections.abc import Sequence
from typing import Any

from graphcpm.adapters.net import kafka
from graphcpm.adapters.settings.sinks import KafkaSinkSettings
from graphcpm.adapters.sinks.base import EventRefusedError, OutboxEntry, Sink, SinkError

_ABOUT_THE_MESSAGE = ("MSG_SIZE_TOO_LARGE", "INVALID_RECORD")


class KafkaSink(Sink):
    def __init__(self, name: str, settings: KafkaSinkSettings) -> None:
        self._place, self._settings = f"sink {name}", settings
        self._producer: Any = None
        kafka.check_options("Producer", self._place, settings)

    def send(self, entries: Sequence[OutboxEntry]) -> None:
        library, errors, producer = kafka.library(), [], self._connect()
        try:
            for entry in entries:
                key = entry.event["stream"].encode(errors="backslashreplace")
                producer.produce(self._settings.topic, entry.line[:-1], key, on_delivery=lambda e, _: errors.append(e))
        except library.KafkaException as error:
            errors.append(error.args[0])
        unanswered = producer.flush(self._settings.timeout + 1)
        failure = next((error for error in errors if error is not None), None)
        if failure is not None and failure.name() in _ABOUT_THE_MESSAGE:
            raise EventRefusedError(kafka.describe(failure))
        if failure is not None or unanswered:
            producer.purge()
            self._producer = None  # some errors leave a producer unusable
            raise SinkError("the brokers did not answer" if failure is None else kafka.describe(failure))

    def keep_alive(self) -> None:
        self._connect().poll(0)

    def _connect(self) -> Any:
        if self._producer is None:
            options = {
                "max.in.flight": 1,  # keeps a stream's events in order through retries
                "linger.ms": 0,
                "partitioner": "murmur2_random",  # as Java's clients do
                "message.timeout.ms": max(round(1000 * self._settings.timeout), 1),
                **self._settings.plain_options(),
                "bootstrap.servers": self._settings.brokers,
            }
            self._producer = kafka.client("Producer", self._place, options)
        return self._producer
