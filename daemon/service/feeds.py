"""The way onto the topics for the SWPC and USGS pollers, and for the export folder."""

from collections.abc import Callable

from adapters.bus.interface import Bus, NewRecord
from daemon.config.kafka import Topics


def publisher(bus: Bus, topics: Topics) -> Callable[[str, str, bytes], None]:
    """A feed's `publish`. It raises `BusError` while the broker is away, and the feed tries again."""
    present: set[str] = set()

    def publish(stream: str, key: str, value: bytes) -> None:
        if stream not in present:
            bus.ensure_topics(topics.specs(stream))
        present.discard(stream)  # if this send fails, the topic may be what is missing
        bus.send(getattr(topics, stream), NewRecord(value, key.encode()))
        present.add(stream)

    return publish
