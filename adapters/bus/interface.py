"""What the daemon needs of a message bus."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Protocol

# Before compression. A 20 MB map and an advisory for the largest grids both fit.
MOST_RECORD_BYTES = 64 * 2**20


class BusError(Exception):
    """The bus did not do what was asked. It may later; the message is fit to log and holds no secret."""


@dataclass(frozen=True, slots=True)
class Message:
    value: bytes | None  # None is a tombstone
    key: bytes | None = None
    headers: tuple[tuple[str, bytes], ...] = ()
    timestamp: datetime | None = None  # now, unless given


@dataclass(frozen=True, slots=True)
class Record:
    topic: str
    partition: int
    offset: int
    timestamp: datetime
    key: bytes | None
    value: bytes | None
    headers: tuple[tuple[str, bytes], ...] = ()


@dataclass(frozen=True)
class Topic:
    """A topic, and how to make it if it is missing."""

    name: str
    configs: Mapping[str, str] = field(default_factory=dict)
    partitions: int = 1


@dataclass(frozen=True)
class Start:
    """Where to start in each partition: by default, its beginning."""

    since: datetime | None = None  # skip what is older than this, but never the last record
    last: int | None = None  # only so many offsets from the end


Offsets = Mapping[tuple[str, int], int]  # by topic and partition


class Reader(Protocol):
    """Every partition of some topics, for one thread. After a `BusError` it goes on where it stopped."""

    def poll(self, timeout_seconds: float) -> list[Record]:
        """An empty list does not show that the broker is there: `ends` does."""

    def ends(self) -> Offsets:
        """Ask the broker for the offset after each partition's last record, and take up new partitions."""

    def behind(self, ends: Offsets) -> dict[str, int]:
        """By topic, how many offsets `poll` has still to pass to reach `ends`."""

    def close(self) -> None: ...


class Membership(Protocol):
    """A place in a group of which one member leads, for one thread."""

    def poll(self) -> bool:
        """Keep the place, and say whether this member leads as far as it knows. Call it every second.

        It blocks while the group is choosing.
        """

    def confirm(self) -> bool:
        """Ask the broker whether this member still leads."""

    def close(self) -> None:
        """Leave, so that another member leads at once. A later `poll` joins again."""


class Bus(Protocol):
    """Safe to share between threads. It connects on first use, and again after any failure."""

    def ensure_topics(self, topics: Sequence[Topic], *, dry_run: bool = False) -> list[str]:
        """Create those that are missing, or with `dry_run` test that it could. Returns their names."""

    def send(self, topic: str, *messages: Message) -> None:
        """Returns once the broker holds them all. After a `BusError` it may hold some."""

    def reader(self, starts: Mapping[str, Start]) -> Reader: ...

    def membership(self, group: str, topic: str) -> Membership: ...

    def close(self) -> None: ...


def read_to_end(bus: Bus, topic: str, start: Start) -> list[Record]:
    """What a topic holds now."""
    reader = bus.reader({topic: start})
    try:
        records: list[Record] = []
        ends = reader.ends()
        while any(reader.behind(ends).values()):
            batch = reader.poll(0.5)
            records += batch
            if not batch:
                ends = reader.ends()  # raises if the silence is the broker's absence
        return records
    finally:
        reader.close()
