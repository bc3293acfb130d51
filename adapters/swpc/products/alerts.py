"""`alerts.json`: thirty days of watches, warnings and alerts in prose, not a list of what is active."""

import re
from dataclasses import dataclass
from datetime import datetime

from adapters.swpc.outlook import Level, Source, SourceKind
from adapters.swpc.products.product import (
    DAY,
    SYNOPTIC,
    Doubt,
    Product,
    SwpcStatement,
    level_of_kp,
    lower_keys,
    nearest_day,
    parse_time,
    start_of_day,
    worded_time,
)
from optimizer.errors import InputError

_GEOMAGNETIC_CODE = re.compile(r"(?:ALT|WAR)K0[4-9]|WATA\d\d")
_GEOMAGNETIC_ID = re.compile(r"K0\d[AW]|A\d\dF", re.IGNORECASE)
_WATCH_DAY = re.compile(r"\b([a-z]{3}) {1,9}(\d{1,2}) {0,9}: {0,9}(\w{0,9})", re.IGNORECASE)
_KINDS: dict[str, SourceKind] = {"ALT": "alert", "WAR": "warning", "WAT": "watch"}
_LONGEST_EFFECT = {"alert": SYNOPTIC, "warning": DAY, "watch": 4 * DAY}


@dataclass(frozen=True)
class _Bulletin:
    issued: datetime
    code: str
    place: str
    text: str
    fields: dict[str, str]

    @property
    def kind(self) -> SourceKind:
        return _KINDS[self.code[:3]]

    def field(self, *names: str) -> str:
        for name in names:
            if name in self.fields:
                return self.fields[name]
        raise InputError(f"{self.place}: no {names[0].title()!r} line")

    def serial(self, name: str = "serial number") -> int:
        digits = re.match(r"[0-9]{1,9}", self.field(name))
        if digits is None:
            raise InputError(f"{self.place}: {name.title()!r} is not a number")
        return int(digits[0])


@dataclass
class _Notice:
    """One message's statements. An extension shares the `reference` of the warning that it extends."""

    message: _Bulletin
    reference: str
    sources: list[Source]
    withdrawn: datetime | None = None

    def withdraw(self, time: datetime) -> None:
        self.withdrawn = self.withdrawn or time


def read_alerts(rows: list[object], source: str) -> Product:
    times, messages, doubts = [], [], []
    for number, row in enumerate(rows, 1):
        place = f"{source}: message {number}"
        record = lower_keys(row, place)
        issued = parse_time(record.get("issue_datetime"), f"{place}: issue_datetime")
        text = record.get("message")
        if not isinstance(text, str):
            raise InputError(f"{place}: no text under 'message'")
        times.append(issued)
        fields = _fields(text)
        code = fields.get("space weather message code", "").upper()
        if _GEOMAGNETIC_CODE.fullmatch(code):
            messages.append(_Bulletin(issued, code, f"{place} ({code})", text, fields))
        elif _GEOMAGNETIC_ID.fullmatch(str(record.get("product_id"))):
            doubts.append(Doubt(issued, issued + 4 * DAY, f"{place}: no known message code"))

    log = _Notices()
    for message in sorted(messages, key=lambda message: (message.issued, _follows_up(message), message.text)):
        try:
            log.add(message)
        except InputError as error:
            doubts.append(Doubt(message.issued, message.issued + _LONGEST_EFFECT[message.kind], str(error)))
    statements = tuple(
        SwpcStatement(part, notice.withdrawn) for notice in log.notices for part in notice.sources
    )
    return Product("alerts", max(times), statements, history_from=min(times), doubts=tuple(doubts))


def _fields(text: str) -> dict[str, str]:
    """The "Name: value" lines. The first of a name wins, as a comment may repeat it."""
    fields: dict[str, str] = {}
    for line in text.splitlines():
        name, colon, value = line.partition(":")
        if colon:
            fields.setdefault(" ".join(name.lower().split()), value.strip())
    return fields


def _is_cancellation(message: _Bulletin) -> bool:
    return any(
        re.fullmatch(r"cancel(led)? (serial number|watch|warning|alert)", name) for name in message.fields
    )


def _follows_up(message: _Bulletin) -> bool:
    return _is_cancellation(message) or "extension to serial number" in message.fields


class _Notices:
    """Plays the messages in order of issue, noting when each is cancelled or replaced."""

    def __init__(self) -> None:
        self.notices: list[_Notice] = []
        self._by_serial: dict[tuple[str, int], list[_Notice]] = {}
        self._latest_extension: dict[str, _Notice] = {}
        self._watch: _Notice | None = None

    def add(self, message: _Bulletin) -> None:
        if _is_cancellation(message):
            self._cancel(message)
            return
        serial = message.serial()
        reference = f"{message.code} {serial}"
        replaced = None
        if message.kind == "watch":
            replaced = self._watch
        elif "extension to serial number" in message.fields:
            replaced = self._find(message, message.serial("extension to serial number"))
        elif re.search(r"^ *corrected *\r?$", message.text, re.IGNORECASE | re.MULTILINE):
            replaced = self._find(message, serial)
        if replaced and message.kind != "watch":
            reference = replaced.reference

        notice = _Notice(message, reference, _sources(message, reference))
        if replaced:
            replaced.withdraw(message.issued)
        if message.kind == "watch":
            self._watch = notice
        self.notices.append(notice)
        self._by_serial.setdefault((message.code, serial), []).append(notice)
        self._latest_extension[reference] = notice

    def _cancel(self, message: _Bulletin) -> None:
        target = self._find(message, message.serial("cancel serial number"))
        if target is None:
            return
        latest = self._latest_extension[target.reference]
        extended = "extension to serial number" in latest.message.fields
        for notice in (target, latest) if extended else (target,):
            notice.withdraw(message.issued)

    def _find(self, message: _Bulletin, serial: int) -> _Notice | None:
        """Code and serial number are not unique: go by the original time if given, else take the latest."""
        candidates = self._by_serial.get((message.code, serial))
        if not candidates:
            return None
        if "original issue time" not in message.fields:
            return candidates[-1]
        original = worded_time(message.fields["original issue time"], message.place)
        return min(candidates[-20:], key=lambda notice: abs(notice.message.issued - original))


def _sources(message: _Bulletin, reference: str) -> list[Source]:
    windows = {"watch": _watch_days, "warning": _warning_window, "alert": _alert_period}[message.kind](
        message
    )
    return [
        Source(
            level=level,
            valid_from=start,
            valid_until=end,
            kind=message.kind,
            product="alerts",
            reference=reference,
            issued=message.issued,
        )
        for level, start, end in windows
    ]


def _watch_days(message: _Bulletin) -> list[tuple[Level, datetime, datetime]]:
    _, _, table = message.text.lower().partition("predicted by day")
    table = re.split(r"this supersedes|comment|noaa space weather|potential impacts", table)[0]
    days = []
    for month, day, word in _WATCH_DAY.findall(table):
        name = "G0" if word == "none" else word.upper()
        if name not in Level.__members__:
            raise InputError(f"{message.place}: {word!r} is not a storm level")
        start = nearest_day(month, day, message.issued, message.place)
        days.append((Level(name), start, start + DAY))
    if not days:
        raise InputError(f"{message.place}: no days under 'Highest Storm Level Predicted by Day'")
    return days


def _warning_window(message: _Bulletin) -> list[tuple[Level, datetime, datetime]]:
    start = worded_time(message.field("valid from"), message.place)
    end = worded_time(message.field("now valid until", "valid to"), message.place)
    if end <= start:
        raise InputError(f"{message.place}: the warning ends before it starts")
    return [(level_of_kp(int(message.code[-1])), start, end)]


def _alert_period(message: _Bulletin) -> list[tuple[Level, datetime, datetime]]:
    """The period has hours but no date, and an alert may be sent just after it ends, even after midnight."""
    reached = worded_time(message.field("threshold reached"), message.place)
    hours = re.match(r"([01][0-9]|2[0-4])00 ?-", message.field("synoptic period"))
    if hours is None or int(hours[1]) % 3:
        raise InputError(f"{message.place}: the synoptic period is not of the form 1800-2100")
    today = start_of_day(reached) + int(hours[1]) // 3 * SYNOPTIC
    start = min((today - DAY, today, today + DAY), key=lambda time: abs(time + SYNOPTIC / 2 - reached))
    return [(level_of_kp(int(message.code[-1])), start, start + SYNOPTIC)]
