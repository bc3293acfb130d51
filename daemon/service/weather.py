"""The way from the SWPC poller onto the topics."""

from collections.abc import Callable

from adapters.bus.interface import Bus, NewRecord
from daemon.config.kafka import Topics


def publisher(bus: Bus, topics: Topics) -> Callable[[str, str, bytes], None]:
    """The poller's `publish`. It raises `BusError` while the broker is away, and the poller tries again."""
    present: set[str] = set()

    def publish(stream: str, key: str, value: bytes) -> None:
        if stream not in present:
            bus.ensure_topics(topics.specs(stream))
        present.discard(stream)  # if this send fails, the topic may be what is missing
        bus.send(getattr(topics, stream), NewRecord(value, key.encode()))
        present.add(stream)

    return publish
