"""What every SWPC product is read into: statements of a storm level, and the time that it speaks for."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from adapters.messages.wire import MONTHS
from adapters.swpc.outlook import Feed, Level, Source
from adapters.text import folded_keys
from optimizer.errors import InputError

SYNOPTIC = timedelta(hours=3)
DAY = timedelta(days=1)


@dataclass(frozen=True)
class SwpcStatement:
    """A source, and when a later message cancelled or replaced it."""

    source: Source
    withdrawn: datetime | None = None


@dataclass(frozen=True)
class Doubt:
    """A geomagnetic message that could not be read. While it might apply, silence does not mean quiet."""

    issued: datetime
    until: datetime
    reason: str


@dataclass(frozen=True)
class Product:
    feed: Feed
    newest: datetime
    """The latest time of issue inside the file, by which its freshness is judged."""
    statements: tuple[SwpcStatement, ...] = ()
    history_from: datetime | None = None
    """For a log of messages, its start: from then on, no message means no storm."""
    doubts: tuple[Doubt, ...] = ()
    readings: tuple[tuple[datetime, float], ...] = ()
    """Measured Kp with the time from which each was known, oldest first."""


def level_of_kp(kp: float) -> Level:
    """Kp moves in thirds, and a level starts one third below its whole number, except G5 at 9.0."""
    thirds = round(3 * kp)
    return Level.G5 if thirds >= 27 else Level(f"G{min(max((thirds + 1) // 3 - 4, 0), 4)}")


def parse_time(value: object, place: str) -> datetime:
    """SWPC's times are UTC and unmarked."""
    try:
        time = datetime.fromisoformat(str(value).strip().upper())
    except ValueError:
        time = None
    if time is None or not isinstance(value, str) or not 1900 <= time.year <= 2200:
        raise InputError(f"{place}: {str(value)[:40]!r} is not a time such as 2025-04-15 15:00:00")
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


def nearest_day(month: str, day: str, near: datetime, place: str) -> datetime:
    """The start of a day that is given without its year, as in "Jan 01" issued on 31 December."""
    for offset in sorted(range(-7, 8), key=abs):
        candidate = start_of_day(near) + offset * DAY
        if MONTHS[candidate.month - 1] == month.lower() and candidate.day == int(day):
            return candidate
    raise InputError(f"{place}: {month} {day} is not within a week of the time of issue")


def start_of_day(time: datetime) -> datetime:
    return time.replace(hour=0, minute=0, second=0, microsecond=0)


def start_of_period(time: datetime) -> datetime:
    """The start of the three-hour synoptic period that holds a UTC time."""
    return start_of_day(time) + time.hour // 3 * SYNOPTIC


def worded_time(text: str, place: str) -> datetime:
    """A time as the forecasters write it: "2025 Apr 16 2054 UTC". The hour may be 24."""
    try:
        year, month, day, clock = text.lower().split()[:4]
        midnight = parse_time(f"{year}-{MONTHS.index(month[:3]) + 1:02}-{int(day):02}", place)
        hours, minutes = divmod(int(clock.removesuffix("utc")), 100)
        if 0 <= minutes < 60 and 0 <= 60 * hours + minutes <= 1440:
            return midnight + timedelta(hours=hours, minutes=minutes)
    except ValueError:
        pass
    raise InputError(f"{place}: {text[:40]!r} is not a time such as 2025 Apr 15 1524 UTC")


def lower_keys(row: object, place: str) -> dict[str, object]:
    """An object's fields, whatever their letter case: one Kp file says `Kp` and the other `kp`."""
    if not isinstance(row, dict):
        raise InputError(f"{place}: expected an object")
    return folded_keys(row)
