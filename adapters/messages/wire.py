"""What every message shares: how it is read and written, how it tells the time, how it is refused."""

import difflib
import re
from datetime import UTC, datetime
from functools import lru_cache
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from adapters.limits import MESSAGE_BYTES
from adapters.text import decode, folded_keys, parse_json
from optimizer.errors import InputError

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d)(:\d\d)?([.,]\d+)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?", re.ASCII
)
_YEARS = range(1800, 3000)  # far enough from datetime's own ends that adding a period cannot overflow


def excerpt(value: object, length: int = 60) -> str:
    """Enough of a value to recognise it by in an error message."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "an array"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    text = repr(value[:length] if isinstance(value, str) else value)
    return text if len(text) <= length else text[:length] + "..."


def parse_time(value: object, *, unmarked_is_utc: bool = False) -> datetime:
    """An RFC 3339 time, in UTC. One with no offset could be anyone's local time, and is refused."""
    if isinstance(value, datetime):
        value = value.isoformat()
    match = _TIME.fullmatch(value.strip().upper()) if isinstance(value, str) else None
    if match is None:
        raise InputError(f"{excerpt(value)} is not an RFC 3339 time such as 2026-12-21T12:00:00Z")
    minute, second, fraction, zone = match.groups("")
    if not zone and not unmarked_is_utc:
        raise InputError(f"{excerpt(value)} has no time zone; end it with Z or an offset such as -05:00")
    if second == ":60":  # a leap second
        second, fraction = ":59", ".999999"
    try:
        if fraction and not second:
            raise ValueError("it has a fraction of a minute")
        time = datetime.fromisoformat(minute + second + fraction + ("Z" if zone in ("", "UTC") else zone))
        if time.year not in _YEARS:
            raise ValueError(f"the year must be in {_YEARS[0]}..{_YEARS[-1]}")
    except ValueError as error:
        raise InputError(f"{excerpt(value)} is not a valid time: {error}") from None
    return time.astimezone(UTC)


def format_time(time: datetime) -> str:
    return time.astimezone(UTC).isoformat().replace("+00:00", "Z")


def _time(value: object) -> datetime:
    return parse_time(value)


def _not_a_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"{excerpt(value)} is not a number")
    return value


def _folded(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


Time = Annotated[datetime, BeforeValidator(_time)]
NUMERIC = BeforeValidator(_not_a_truth_value)
ANY_CASE = BeforeValidator(_folded)


class Message(BaseModel):
    """Unknown keys are ignored, so that an older release can read what a newer one wrote."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, populate_by_name=True, from_attributes=True, defer_build=True
    )

    def to_bytes(self) -> bytes:
        return self.model_dump_json(by_alias=True).encode()


class Incoming(Message):
    """A message that other people's programs write. Keys may be in any case, and extra keys are allowed.

    A key that is nearly one of ours is refused: ignoring "qualty" would turn a bad value into a good one.
    """

    @model_validator(mode="before")
    @classmethod
    def _fold_keys(cls, value: object) -> object:
        if not isinstance(value, dict):
            raise ValueError(f"expected a JSON object, not {excerpt(value)}")
        known = cls.__pydantic_fields__
        if value.keys() <= known.keys():
            return value
        folded = folded_keys(value)
        if len(folded) < len(value):
            raise ValueError("a key appears twice, in different letter case")
        for key in folded:
            if key not in known and (meant := _nearly(key[:40], tuple(known))):
                raise ValueError(f"unknown key {excerpt(key)}; did you mean {meant!r}?")
        return folded

    def to_bytes(self) -> bytes:
        return self.model_dump_json(exclude_none=True).encode()


@lru_cache(maxsize=256)
def _nearly(key: str, known: tuple[str, ...]) -> str | None:
    return next(iter(difflib.get_close_matches(key, known, n=1, cutoff=0.8)), None)


def read_json(data: bytes, source: str, *, limit_bytes: int = MESSAGE_BYTES) -> Any:
    return parse_json(decode(data, source, limit_bytes=limit_bytes), source)


M = TypeVar("M", bound=BaseModel)


def validated(model: type[M], value: object, source: str) -> M:
    """The value as that model, or an error that names the first fault and its place."""
    if not isinstance(value, dict):
        raise InputError(f"{source}: expected a JSON object, not {excerpt(value)}")
    try:
        return model.model_validate(value, from_attributes=False)
    except ValidationError as error:
        first = error.errors(include_url=False)[0]
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part[:60]}" for part in first["loc"])
    place = f"{source}: {path.lstrip('.')}" if path else source
    if first["type"] == "missing":
        raise InputError(f"{place} is missing")
    if first["type"] == "value_error":
        raise InputError(f"{place}: {first['ctx']['error']}")
    wanted = "should be an object" if first["type"] == "model_type" else first["msg"].removeprefix("Input ")
    raise InputError(f"{place} is {excerpt(first['input'])}: {wanted[0].lower()}{wanted[1:]}")
