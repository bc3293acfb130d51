"""NOAA SWPC's geoelectric maps: GeoJSON points at [longitude, latitude], Ex north and Ey east in mV/km."""

import json
import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from adapters.messages.wire import excerpt, format_time, parse_time
from adapters.text import folded_keys
from optimizer.errors import InputError
from optimizer.model.field import FieldMap

_MV_PER_V = 1000.0
_MISSING_MV_PER_KM = 999_999.0
_DATE_ONLY = re.compile(r"\s*\d{4}-?\d\d-?\d\d\s*")
_TIME_IN_NAME = re.compile(r"(?<!\d)(\d{8}T\d{6})(?!\d)", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True)
class NoaaMap:
    field: FieldMap
    time: datetime | None  # None when the map gives only its date, as most do
    product: str


def is_map(value: object) -> bool:
    return "features" in folded_keys(value)


def read_map(value: dict[str, Any], source: str) -> NoaaMap:
    """A map from its parsed JSON."""
    value = folded_keys(value)
    try:
        product = value.get("product_version")
        return NoaaMap(
            _lattice(value["features"]),
            _time_tag(value.get("time_tag")),
            product[:80].encode(errors="replace").decode() if isinstance(product, str) else "",
        )
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def time_in_name(name: str) -> datetime | None:
    """The time in a map's file name or address, such as 20250223T015230-15-Efield-US-Canada.json."""
    if (match := _TIME_IN_NAME.search(name)) is None:
        return None
    try:
        return parse_time(datetime.strptime(match[1].upper(), "%Y%m%dT%H%M%S").replace(tzinfo=UTC))
    except ValueError:
        return None


def map_to_bytes(field_map: FieldMap, time: datetime, *, product: str = "synthetic") -> bytes:
    """A map as NOAA would serve it, to NOAA's 0.01 mV/km, with the full time."""
    features = [
        {
            "type": "Feature",
            "geometry": {
                "type": "Point",
                "coordinates": [
                    round(field_map.west_deg + column * field_map.longitude_step_deg, 6),
                    round(field_map.south_deg + row * field_map.latitude_step_deg, 6),
                ],
            },
            "properties": {
                "Ex": round(float(field_map.north_v_per_km[row, column]) * _MV_PER_V, 2),
                "Ey": round(float(field_map.east_v_per_km[row, column]) * _MV_PER_V, 2),
            },
        }
        for row, column in np.argwhere(np.isfinite(field_map.north_v_per_km)).tolist()
    ]
    collection = {
        "time_tag": format_time(time),
        "cadence": 60,
        "product_version": product,
        "type": "FeatureCollection",
        "features": features,
    }
    return json.dumps(collection, allow_nan=False).encode()


def _time_tag(tag: object) -> datetime | None:
    if tag is None or tag == "" or (isinstance(tag, str) and _DATE_ONLY.fullmatch(tag)):
        return None
    try:
        return parse_time(tag, unmarked_is_utc=True)
    except InputError as error:
        raise InputError(f"time_tag: {error}") from None


def _lattice(features: object) -> FieldMap:
    if not isinstance(features, list) or not features:
        raise InputError("the map's features must be an array with at least one point")
    points = np.array([_point(feature, place) for place, feature in enumerate(features, start=1)])
    for column, bound, cause in (
        (1, 90, "its latitude is not between -90 and 90; coordinates are [longitude, latitude]"),
        (0, 360, "its longitude is not between -360 and 360"),
    ):
        if not (inside := np.abs(points[:, column]) <= bound).all():
            raise InputError(f"feature {np.argmin(inside) + 1}: {cause}")
    values = points[:, 2:]
    values[np.abs(values) >= _MISSING_MV_PER_KM] = np.nan
    # Where a place is given twice the later entry wins, so let that be the stronger field.
    longitude, latitude, north, east = points[np.argsort(np.hypot(*values.T), kind="stable")].T
    return FieldMap.from_points(latitude, longitude, north / _MV_PER_V, east / _MV_PER_V)


def _point(feature: Any, place: int) -> tuple[float, float, float, float]:
    """Longitude, latitude, Ex and Ey."""
    try:  # NOAA's own spelling, quickly: a map has thousands of these
        (longitude, latitude), values = feature["geometry"]["coordinates"], feature["properties"]
        north, east = values["Ex"], values["Ey"]
        if type(longitude) is type(latitude) is type(north) is type(east) is float:
            return longitude, latitude, north, east
    except (KeyError, TypeError, ValueError):
        pass
    try:
        coordinates = _member(_member(feature, "geometry"), "coordinates")
        if not (isinstance(coordinates, list) and len(coordinates) in (2, 3)):
            raise InputError("its coordinates are not one point's [longitude, latitude]")
        values = _member(feature, "properties")
        return (
            _number(coordinates[0], "its longitude"),
            _number(coordinates[1], "its latitude"),
            _number(_member(values, "Ex"), "Ex"),
            _number(_member(values, "Ey"), "Ey"),
        )
    except InputError as error:
        raise InputError(f"feature {place}: {error}") from None


def _member(value: object, name: str) -> Any:
    if name.lower() not in (folded := folded_keys(value)):
        raise InputError(f"it has no {name}")
    return folded[name.lower()]


def _number(value: Any, name: str) -> float:
    if value is None:
        return math.nan
    try:
        if not isinstance(value, bool):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} is {excerpt(value)}, which is not a number")
