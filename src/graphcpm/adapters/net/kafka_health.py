"""Keeps reporting a consumer's trouble for as long as it lasts.

librdkafka tells of a missing topic or a refused authorization only once. After that the consumer looks merely idle.
"""

import time
from collections.abc import Callable
from typing import Any

from graphcpm.adapters.net import kafka

CHECK_SECONDS = 5
_RECHECK_SECONDS = 0.5
_METADATA_SECONDS = 2
_WHOLE_GROUP = -1


class ConsumerHealth:
    def __init__(self, topic: str, report: Callable[[str], None], on_topic_back: Callable[[], None]) -> None:
        """`on_topic_back` is called when a topic that was missing exists. librdkafka may not fetch it by itself."""
        self._topic, self._report, self._on_topic_back = topic, report, on_topic_back
        self._missing = False
        self._topic_problem: str | None = None
        self._refusals: dict[int, str] = {}
        """By partition."""
        self._next_check = 0.0

    @property
    def topic_is_reachable(self) -> bool:
        return self._topic_problem is None

    @property
    def is_well(self) -> bool:
        return self.topic_is_reachable and not self._refusals

    def on_error(self, error: Any, partition: int | None = None) -> None:
        name, cause = error.name(), kafka.describe(error)
        self._report(cause)
        if name == "_ALL_BROKERS_DOWN" or "UNKNOWN_TOPIC" in name or name == "_UNKNOWN_PARTITION":
            self._topic_problem, self._next_check = cause, min(self._next_check, time.monotonic() + _RECHECK_SECONDS)
        elif name.endswith("AUTHORIZATION_FAILED"):
            self._refusals[_WHOLE_GROUP if partition is None else partition] = cause

    def on_assignment(self) -> None:
        self._refusals.clear()

    def on_fetch(self, partition: int) -> None:
        """Call when a fetch succeeded, with a message or at the end of the partition."""
        if self._refusals:
            self._refusals.pop(partition, None)
            self._refusals.pop(_WHOLE_GROUP, None)

    def check(self, consumer: Any) -> bool:
        """Now and then, asks for the topic and repeats what is still wrong.

        Returns whether reading was interrupted, and is worth trying again now.
        """
        if time.monotonic() < self._next_check:
            return False
        was_well, self._topic_problem = self.is_well, self._ask_for_topic(consumer)
        if problem := self._topic_problem or next(iter(self._refusals.values()), None):
            self._report(problem)
        self._next_check = time.monotonic() + (CHECK_SECONDS if self.topic_is_reachable else _RECHECK_SECONDS)
        return not was_well and self.topic_is_reachable

    def _ask_for_topic(self, consumer: Any) -> str | None:
        try:
            found = consumer.list_topics(self._topic, timeout=_METADATA_SECONDS).topics.get(self._topic)
        except kafka.library().KafkaException as error:
            return kafka.describe(error)
        if found is None or found.error:
            self._missing |= found is None or "UNKNOWN_TOPIC" in found.error.name()
            return f"topic {self._topic}: {kafka.describe(found.error) if found else 'the brokers do not list it'}"
        if self._missing:
            self._missing = False
            self._on_topic_back()
        return None
