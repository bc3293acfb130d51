"""The advisory's envelope: a CloudEvents 1.0 event in structured mode."""

import hashlib
import uuid
from datetime import datetime
from typing import Final, Literal
from urllib.parse import quote

from pydantic import Field

from adapters.limits import JSON_FILE_BYTES
from adapters.messages.advice import AdvisoryData
from adapters.messages.wire import Message, Time, format_time, read_json, validated

EVENT_TYPE: Final = "stormswitch.advisory.v1"
CONTENT_TYPE: Final = "application/cloudevents+json; charset=UTF-8"
"""The Kafka record's content-type header, by which CloudEvents clients recognise structured mode."""

_NAMESPACE = uuid.UUID("6f1d0c0e-5b7a-4c58-9a43-2e8f7d1b6c35")


class Advisory(Message):
    """Advice for the control room, as a CloudEvents 1.0 event."""

    specversion: Literal["1.0"] = Field(description="The CloudEvents version.")
    id: str = Field(min_length=1, description="A digest of the advisory: a repeat has the same id.")
    source: str = Field(min_length=1, description="The deployment that gave the advice.")
    type: Literal["stormswitch.advisory.v1"] = Field(description="The kind of event, and its version.")
    time: Time = Field(description="When the advice was given.")
    subject: str = Field(min_length=1, description="The grid's name.")
    datacontenttype: Literal["application/json"] = Field("application/json", description="What `data` is.")
    data: AdvisoryData = Field(description="The plan, and its place in the storm's life cycle.")


def make_advisory(data: AdvisoryData, *, source: str, time: datetime) -> Advisory:
    digest = hashlib.sha256(data.to_bytes()).hexdigest()
    return Advisory(
        specversion="1.0",
        id=str(uuid.uuid5(_NAMESPACE, source + format_time(time) + digest)),
        source=quote(source, safe="/:%"),  # CloudEvents wants a URI reference
        type=EVENT_TYPE,
        time=time,
        subject=data.grid.name or "grid",
        data=data,
    )


def parse_advisory(data: bytes, *, source: str = "advisory") -> Advisory:
    return validated(Advisory, read_json(data, source, limit_bytes=JSON_FILE_BYTES), source)
