"""Live magnetometer samples: one, or an array of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from adapters.messages.wire import NUMERIC, Incoming, Time, read_json, validated
from optimizer.errors import InputError

STATION_NAME = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,39}$"

Nanotesla = Annotated[float, NUMERIC]


class MagnetometerSample(Incoming):
    """The horizontal magnetic field at one station. Only its changes matter, so any baseline will do."""

    station: str = Field(pattern=STATION_NAME, description="The station's code, in any letter case.")
    time: Time = Field(description="When it was measured.")
    x_nt: Nanotesla | None = Field(description="Northward, in nT. Null, 88888 or 99999 is no data.")
    y_nt: Nanotesla | None = Field(description="Eastward, likewise.")


@dataclass(frozen=True)
class MagnetometerMessage:
    samples: tuple[MagnetometerSample, ...]


def parse_magnetometer(data: bytes, *, source: str = "magnetometer message") -> MagnetometerMessage:
    value = read_json(data, source)
    if not isinstance(value, list):
        return MagnetometerMessage((validated(MagnetometerSample, value, source),))
    if not value:
        raise InputError(f"{source}: the array holds no sample")
    return MagnetometerMessage(
        tuple(
            validated(MagnetometerSample, entry, f"{source}, entry {place}")
            for place, entry in enumerate(value, start=1)
        )
    )


def samples_to_bytes(samples: Iterable[MagnetometerSample]) -> bytes:
    return b"[" + b",".join(sample.model_dump_json().encode() for sample in samples) + b"]"
