"""One partition of a worker, without Kafka."""

from contextlib import closing, contextmanager

from graphcpm.adapters.cluster.changelog import Changelog
from graphcpm.adapters.cluster.partition import PartitionState
from graphcpm.adapters.common.records import Origin
from graphcpm.adapters.runtime.context import RuntimeContext
from graphcpm.adapters.runtime.outcome import Outcome
from graphcpm.adapters.settings.config import Config

from .daemon import DETECTOR


class Transaction(dict):
    def __init__(self, *content):
        super().__init__(*content)
        self.written = []

    def get_bytes(self, key, prefix):
        return self.get(key)

    def exists(self, key, prefix):
        return key in self

    def set_bytes(self, key, value, prefix):
        self[key] = value
        self.written.append((key, value))

    def delete(self, key, prefix):
        self.pop(key, None)


@contextmanager
def share_on(store, **sections):
    context = RuntimeContext(Config.model_validate({"detector": DETECTOR, "http": {"listen": ":0"}, **sections}))
    with closing(context.web.listener):
        yield PartitionState("kafka", "graphs[0]", Changelog(lambda: store), context)


def take(share, lines):
    """Feeds them, saves, and returns their events."""
    outcome = Outcome()
    share.group.read(b"".join(lines), Origin("graphs[0]", 0), outcome)
    share.save()
    return outcome.events
