"""What the daemon needs of a message bus."""

import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, Protocol

# Before compression. A 20 MB map and an advisory for the largest grids both fit.
MOST_RECORD_BYTES = 64 * 2**20
WHOLE_TOPIC = -1  # in place of a partition's number
_ELECTION_SECONDS = 5.0  # ample for a partition to pass to another broker once its leader is known to be gone

Right = Literal["Read", "Write", "Join"]  # of a topic, of a topic, of a group
Gap = Literal["compacted", "deleted"]


class BusError(Exception):
    """The bus did not do what was asked. It may later; the message is fit to log and holds no secret."""


class AccessDeniedError(BusError):
    """This user lacks an access right, which the message names."""


@dataclass(frozen=True, slots=True)
class NewRecord:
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
    gap: Gap | None = None  # records before this one, which this reader never saw, were removed or damaged
    damage: str | None = None  # why what is stored at this offset cannot be decoded


@dataclass(frozen=True)
class Topic:
    """A topic, and how to make it if it is missing."""

    name: str
    configs: Mapping[str, str] = field(default_factory=dict)
    partitions: int = 1
    preferred: Mapping[str, str] = field(default_factory=dict)  # left out if the cluster's policy forbids


@dataclass(frozen=True)
class Description:
    id: str  # a topic that is deleted and made again has another
    replicas: int  # of the partition with the fewest
    brokers: int  # now running in the cluster


@dataclass(frozen=True)
class Bookmark:
    topic_id: str
    offsets: Mapping[int, int]  # by partition, the next to read


@dataclass(frozen=True)
class Start:
    """Where to start in each partition: by default, its beginning."""

    since: datetime | None = None  # skip what is older than this, but never the last record
    last: int | None = None  # only so many offsets from the end, or more if those hold no record
    offsets: Mapping[int, int] = field(default_factory=dict)  # by partition


@dataclass(frozen=True)
class ReadFailure:
    """Why a partition cannot be read."""

    error: BusError
    since: float  # by `time.monotonic`


Place = tuple[str, int]  # a topic and a partition
Offsets = Mapping[Place, int]


class Reader(Protocol):
    """Every partition of some topics, for one thread.

    It raises `BusError` only when no broker answers, and then goes on where it stopped. A partition that
    cannot be read is listed in `faults` and tried again, while the others are read.
    """

    def poll(self, timeout_seconds: float) -> list[Record]: ...

    def ends(self) -> Offsets:
        """Ask for the offset after the last record of each partition that can be reached."""

    def behind(self, ends: Offsets) -> dict[str, int]:
        """By topic, how many offsets `poll` has still to pass to reach `ends`."""

    def faults(self) -> Mapping[Place, ReadFailure]: ...

    def bookmark(self, topic: str) -> Bookmark:
        """Where another reader would start, to get just what `poll` has not yet returned."""

    def close(self) -> None: ...


class Membership(Protocol):
    """A place in a group of which one member leads, for one thread."""

    def poll(self) -> bool:
        """Join if need be, and say whether this member leads as far as it knows."""

    def confirm(self) -> bool:
        """Ask the broker whether this member still leads."""

    def close(self) -> None:
        """Leave, so that another member leads at once. A later `poll` joins again."""


class Bus(Protocol):
    """Safe to share between threads. It connects on first use, and again after any failure."""

    def ensure_topics(self, topics: Sequence[Topic], *, dry_run: bool = False) -> list[str]:
        """Create those that are missing, or with `dry_run` test that it could. Returns their names."""

    def describe(self, topic: str) -> Description | None:
        """None if there is no such topic."""

    def settings(self, topic: str) -> Mapping[str, str]: ...

    def try_right(self, right: Right, name: str) -> None:
        """Raises `AccessDeniedError` if it is lacking. Writes no record and disturbs no group."""

    def send(self, topic: str, *messages: NewRecord) -> None:
        """Returns once the broker holds them all. After a `BusError` it may hold some."""

    def reader(self, starts: Mapping[str, Start]) -> Reader: ...

    def membership(self, group: str, topic: str) -> Membership: ...

    def close(self) -> None: ...


def read_to_end(bus: Bus, topic: str, start: Start) -> list[Record]:
    """What a topic holds now. Raises `BusError` unless all of it can be read."""
    with closing(bus.reader({topic: start})) as reader:
        records: list[Record] = []
        ends = reader.ends()
        while (faults := reader.faults()) or any(reader.behind(ends).values()):
            for (_, partition), fault in faults.items():
                lasting = partition == WHOLE_TOPIC or isinstance(fault.error, AccessDeniedError)
                if lasting or time.monotonic() - fault.since > _ELECTION_SECONDS:
                    raise fault.error
            batch = reader.poll(0.5)
            records += batch
            if faults or not batch:
                ends = reader.ends()
        return records
