"""The storm outlook, which is also the outlook topic's message. A level of None is unknown, not quiet."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Literal, Self

from pydantic import Field, model_validator

from adapters.messages.wire import Message, Time, read_json, validated
from optimizer.errors import InputError

HORIZON = timedelta(hours=24)
LONGEST_LIFE = timedelta(hours=24)
CLOCK_SKEW = timedelta(minutes=5)

SourceKind = Literal["watch", "warning", "forecast", "alert", "measurement"]
Feed = Literal["alerts", "kp_forecast", "kp", "scales", "maps"]
Health = Literal[
    "ok", "unreachable", "http_status", "too_large", "unreadable", "partial", "stale", "future", "unpublished"
]


class Level(StrEnum):
    """NOAA's geomagnetic storm scale, with G0 for "below G1". Levels compare in their natural order."""

    G0 = "G0"
    G1 = "G1"
    G2 = "G2"
    G3 = "G3"
    G4 = "G4"
    G5 = "G5"

    @property
    def number(self) -> int:
        return int(self[1])


class Window(Message):
    """A storm level and when it applies."""

    level: Level
    valid_from: Time
    valid_until: Time

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.valid_until <= self.valid_from:
            raise ValueError("valid_until is not after valid_from")
        return self


class Source(Window):
    """One statement by SWPC."""

    kind: SourceKind
    product: Feed = Field(description="The key of the record on the swpc topic that holds the statement.")
    reference: str = Field(
        max_length=80, description="Message code and serial number (kept through extensions), or the row."
    )
    issued: Time


class Outlook(Message):
    """The storm level from SWPC's forecasts, watches, warnings and alerts."""

    version: Literal[1] = Field(default=1, alias="schema")
    time: Time = Field(description="When this was worked out.")
    expires: Time | None = Field(
        default=None, description="With no newer record by then, the feed is dead and the levels are unknown."
    )
    expected: Level | None = Field(description="The highest level for the next 24 hours; null is unknown.")
    observed: Level | None = Field(
        description="The highest level in the current three hours; null is unknown."
    )
    complete: bool = Field(
        default=True, description="False when a product is missing: the truth may be worse."
    )
    window: Window | None = Field(default=None, description="When the highest level, G1 or more, applies.")
    sources: tuple[Source, ...] = Field(default=(), description="Each statement of G1 or more that counts.")
    kp: float | None = Field(default=None, ge=0, le=9, description="The latest three-hour Kp.")
    feeds: dict[Feed, Health] = Field(default_factory=dict, description="How each feed's last poll went.")

    @property
    def level(self) -> Level | None:
        """The higher of the two levels. G0 only when both are known."""
        known = [level for level in (self.expected, self.observed) if level is not None]
        highest = max(known, default=None)
        return None if highest is Level.G0 and len(known) < 2 else highest

    def has_expired(self, now: datetime) -> bool:
        return now >= (self.expires or self.time + LONGEST_LIFE)

    def at(self, now: datetime) -> "Outlook":
        """What may still be said at `now`. Once expired the levels are unknown, but a watch stays issued."""
        if not self.has_expired(now):
            return self
        feeds = dict.fromkeys(self.feeds, "stale")
        return self.model_copy(
            update={"expected": None, "observed": None, "complete": False, "kp": None, "feeds": feeds}
        )

    def storm(self, threshold: Level, now: datetime) -> Window | None:
        """The highest level and whole span of what reaches `threshold` and is not over yet."""
        statements = [*self.sources, *([self.window] if self.window else [])]
        return span(part for part in statements if part.level >= threshold and part.valid_until > now)


def span(windows: Iterable[Window]) -> Window | None:
    parts = list(windows)
    if not parts:
        return None
    return Window(
        level=max(part.level for part in parts),
        valid_from=min(part.valid_from for part in parts),
        valid_until=max(part.valid_until for part in parts),
    )


def parse_outlook(data: bytes, source: str = "outlook", *, now: datetime | None = None) -> Outlook:
    """Read a record of the outlook topic. Given `now`, refuse one that would outlive a dead feed."""
    outlook = validated(Outlook, read_json(data, source), source)
    if now is not None and outlook.time - now > CLOCK_SKEW:
        raise InputError(
            f"{source}: time: {outlook.time.isoformat()} is in the future; check the feed's clock"
        )
    if outlook.expires is not None and outlook.expires - outlook.time > LONGEST_LIFE:
        raise InputError(f"{source}: expires: more than 24 hours after the outlook's time")
    return outlook
