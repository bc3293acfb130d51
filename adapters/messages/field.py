"""Field messages: a uniform vector, a peak of any direction, or a NOAA map."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field as Key
from pydantic import model_validator

from adapters.limits import JSON_FILE_BYTES, STRONGEST_V_PER_KM
from adapters.messages.noaa_map import is_map, read_map, time_in_name
from adapters.messages.wire import NUMERIC, Incoming, Time, parse_time, read_json, validated
from adapters.text import folded_keys, parse_json, read_text
from optimizer.errors import InputError
from optimizer.model.field import Field, Uniform

Component = Annotated[float, Key(ge=-STRONGEST_V_PER_KM, le=STRONGEST_V_PER_KM), NUMERIC]


class _Timed(Incoming):
    time: Time = Key(description="When the field was measured, or the forecast issued.")
    valid_from: Time | None = Key(None, description="A forecast's start. The default is `time`.")
    valid_until: Time | None = Key(None, description="A forecast's end. Giving it makes this a forecast.")

    @model_validator(mode="after")
    def _has_a_window(self) -> Self:
        if self.valid_until is None:
            if self.valid_from is not None:
                raise ValueError("a forecast needs valid_until as well as valid_from")
        elif self.valid_until <= (self.valid_from or self.time):
            raise ValueError(f"valid_until is not after {'valid_from' if self.valid_from else 'time'}")
        return self


class _Vector(Incoming):
    north_v_per_km: Component = Key(description="The northward component.")
    east_v_per_km: Component = Key(description="The eastward component.")

    def to_field(self) -> Field:
        return Field(Uniform(self.north_v_per_km, self.east_v_per_km))


class _Peak(Incoming):
    peak_v_per_km: Annotated[float, Key(ge=0, le=STRONGEST_V_PER_KM), NUMERIC] = Key(
        description="The field's strength, whichever way it points."
    )

    def to_field(self) -> Field:
        return Field.uniform(self.peak_v_per_km)


class VectorField(_Vector, _Timed):
    """A uniform field of known direction."""


class PeakField(_Peak, _Timed):
    """A uniform field that may point in any direction."""


@dataclass(frozen=True)
class FieldMessage:
    field: Field
    time: datetime
    valid_from: datetime | None = None  # a forecast has both ends, a measurement neither
    valid_until: datetime | None = None
    product: str = ""  # a map's product_version

    @property
    def is_forecast(self) -> bool:
        return self.valid_until is not None


def parse_field(
    data: bytes,
    *,
    key: str | bytes | None = None,
    timestamp: datetime | None = None,
    source: str = "field message",
) -> FieldMessage:
    """`key` and `timestamp` are the record's. They date a map that gives only its day."""
    value = read_json(data, source)
    if is_map(value):
        found = read_map(value, source)
        time = found.time or _time_in_key(key) or timestamp
        if time is None:
            raise InputError(
                f"{source}: the map has no time of day; use NOAA's file name as the record's key"
            )
        return FieldMessage(Field(found.field), time, product=found.product)
    is_peak = _is_peak(value, source)
    form = validated(PeakField, value, source) if is_peak else validated(VectorField, value, source)
    valid_from = (form.valid_from or form.time) if form.valid_until else None
    return FieldMessage(form.to_field(), form.time, valid_from, form.valid_until)


def read_field_file(path: Path) -> Field:
    """A saved field message of any form. Its time does not matter, and may be left out."""
    source = str(path)
    value = parse_json(read_text(path, limit_bytes=JSON_FILE_BYTES), source)
    if is_map(value):
        return Field(read_map(value, source).field)
    if _is_peak(value, source):
        return validated(_Peak, value, source).to_field()
    return validated(_Vector, value, source).to_field()


def _is_peak(value: object, source: str) -> bool:
    keys = folded_keys(value).keys()
    peak, vector = "peak_v_per_km" in keys, bool(keys & {"north_v_per_km", "east_v_per_km"})
    if peak and vector:
        raise InputError(f"{source}: give either peak_v_per_km or north and east components, not both")
    if not (peak or vector):
        raise InputError(
            f"{source}: not a field; expected a NOAA GeoJSON map, or an object with "
            "north_v_per_km and east_v_per_km, or with peak_v_per_km"
        )
    return peak


def _time_in_key(key: str | bytes | None) -> datetime | None:
    if key is None:
        return None
    text = key.decode(errors="replace") if isinstance(key, bytes) else key
    try:
        return parse_time(text, unmarked_is_utc=True)
    except InputError:
        return time_in_name(text)
