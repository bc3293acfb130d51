"""Reads the JSON of the USGS's geomagnetism web service."""

import numpy as np
from pydantic import StrictFloat

from adapters.magnetometers.samples import PAIRS_NEEDED, MagneticRecord, horizontal_pair, make_record, times
from adapters.messages.wire import Message, excerpt, validated
from adapters.text import parse_json
from optimizer.errors import DataError, FieldError, FormatError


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
        raise DataError(f"the service answered with an error: {excerpt(cause, 200)}", file=source)
    series, elements = validated(_Timeseries, value, source), {}
    if not series.times:
        raise FormatError("times is empty", file=source)
    for element in series.values:
        if len(element.values) != len(series.times):
            counts = f"{len(element.values):,} values for {len(series.times):,} times"
            raise FormatError(f"element {element.id[:20]!r} has {counts}", file=source)
        if (name := element.id.strip().upper()) in elements:
            raise FormatError(f"element {name[:20]!r} is given twice", file=source)
        elements[name] = np.array(element.values, dtype=float)
    with_data = [name for name, values in elements.items() if np.isfinite(values).any()]
    if (pair := horizontal_pair(with_data) or horizontal_pair(list(elements))) is None:
        raise FormatError(f"its elements are {', '.join(elements)[:80]}; {PAIRS_NEEDED}", file=source)

    def fault(row: int, cause: str) -> DataError:
        return FieldError(f"times[{row}]: {cause}", file=source, field="times")

    station = (series.metadata.intermagnet.imo.iaga_code or "").upper()
    return make_record(times(series.times, fault), {name: elements[name] for name in pair}, fault, station)
