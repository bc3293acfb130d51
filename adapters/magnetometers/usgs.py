"""Reads the JSON of the USGS's geomagnetism web service."""

import numpy as np
from pydantic import StrictFloat

from adapters.magnetometers.samples import MagneticRecord, horizontal_pair, make_record, times
from adapters.messages.wire import Message, excerpt, validated
from adapters.text import parse_json
from optimizer.errors import InputError


class _Observatory(Message):
    iaga_code: str | None = None


class _Intermagnet(Message):
    imo: _Observatory = _Observatory()


class _Metadata(Message):
    intermagnet: _Intermagnet = _Intermagnet()


class _Element(Message):
    id: str
    values: list[StrictFloat | None]


class _Timeseries(Message):
    metadata: _Metadata = _Metadata()
    times: list[str]
    values: list[_Element]


def parse_usgs(text: str, source: str) -> MagneticRecord:
    value = parse_json(text, source)
    if isinstance(value, dict) and value.get("type") == "Error":
        metadata = value.get("metadata")
        cause = metadata.get("error") if isinstance(metadata, dict) else None
        raise InputError(f"{source}: the service answered with an error: {excerpt(cause, 200)}")
    series = validated(_Timeseries, value, source)
    if not series.times:
        raise InputError(f"{source}: times is empty")
    elements = {}
    for element in series.values:
        if len(element.values) != len(series.times):
            raise InputError(
                f"{source}: element {element.id[:20]!r} has {len(element.values):,} values "
                f"for {len(series.times):,} times"
            )
        if (name := element.id.strip().upper()) in elements:
            raise InputError(f"{source}: element {name[:20]!r} is given twice")
        elements[name] = np.array(element.values, dtype=float)
    with_data = [name for name, values in elements.items() if np.isfinite(values).any()]
    if (pair := horizontal_pair(with_data) or horizontal_pair(list(elements))) is None:
        raise InputError(
            f"{source}: its elements are {', '.join(elements)[:80]}; X and Y, or H and D, are needed"
        )

    def place(row: int) -> str:
        return f"{source}: times[{row}]"

    station = (series.metadata.intermagnet.imo.iaga_code or "").upper()
    return make_record(
        times(series.times, place), {name: elements[name] for name in pair}, place, station=station
    )
