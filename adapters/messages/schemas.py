"""JSON Schemas for every message. `python -m adapters.messages.schemas docs/schemas` writes them."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from adapters.messages.advisory import Advisory
from adapters.messages.field import PeakField, VectorField
from adapters.messages.magnetometer import MagnetometerSample
from adapters.messages.plan.document import PlanDocument
from adapters.messages.rejected import Rejected
from adapters.messages.state import StateUpdate
from adapters.messages.wire import Message
from adapters.swpc.outlook import Outlook


# The map reader does without these models, for speed. They are here to describe its input.
class MapPoint(Message):
    coordinates: tuple[float, ...] = Field(min_length=2, max_length=3, description="[longitude, latitude].")


class MapValues(Message):
    Ex: float | None = Field(description="Northward, in mV/km. 999999 or null is no data.")
    Ey: float | None = Field(description="Eastward, likewise.")


class MapFeature(Message):
    geometry: MapPoint
    properties: MapValues


class GeoelectricMap(Message):
    """A map as NOAA SWPC serves it: points on a regular lattice, which they need not fill."""

    type: Literal["FeatureCollection"] = "FeatureCollection"
    time_tag: str | None = Field(
        None, description="UTC. If only a date, the time is taken from the record's key, then its timestamp."
    )
    product_version: str = Field("", description="The earth model.")
    features: tuple[MapFeature, ...] = Field(min_length=1)


_MESSAGES: dict[str, Any] = {
    "state": StateUpdate | Annotated[list[StateUpdate], Field(min_length=1)],
    "field": VectorField | PeakField | GeoelectricMap,
    "magnetometer": MagnetometerSample | Annotated[list[MagnetometerSample], Field(min_length=1)],
    "plan": PlanDocument,
    "advisory": Advisory,
    "rejected": Rejected,
    "outlook": Outlook,
}


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False  # they would only repeat each key


def schemas() -> dict[str, str]:
    """Each schema's text, by its file name."""
    texts = {}
    for name, kind in _MESSAGES.items():
        schema = TypeAdapter(kind).json_schema(schema_generator=_Generator)
        schema.pop("title", None)
        whole = {"$schema": _Generator.schema_dialect, "title": f"StormSwitch {name} message", **schema}
        texts[f"{name}.schema.json"] = json.dumps(whole, indent=2) + "\n"
    return texts


if __name__ == "__main__":
    for file_name, text in schemas().items():
        (Path(sys.argv[1]) / file_name).write_text(text, encoding="utf-8")
