"""What an advisory says of each source of the observed field."""

from typing import Literal

from pydantic import Field

from adapters.messages.wire import Message, Time

SourceName = Literal["field_message", "magnetometers", "neutral_meters"]


class MeterFit(Message):
    """How well the neutral meters determine the field."""

    meters: int = Field(description="The meters with a reading near this time.")
    used: int = Field(description="Those that the fitted field explains.")
    v_per_km: float = Field(description="The most likely strength.")
    low_v_per_km: float = Field(description="The lower end of its 90% interval.")
    high_v_per_km: float = Field(description="The upper end.")
    bearing_deg: float | None = Field(description="Clockwise from north; null if the meters do not fix it.")
    misfit: float | None = Field(description="Rms error over rms reading, for the meters used.")
    determined: bool = Field(description="If false, the strength planned for is on the safe side.")


class FieldSource(Message):
    """The newest word of one source."""

    source: SourceName = Field(description="Which source.")
    time: Time = Field(description="The time of its newest measurement.")
    v_per_km: float = Field(description="The strength that it gives, with no margin.")
    live: bool = Field(description="Whether it is fresh, and good enough for an all-clear.")
    leading: bool = Field(description="True for the one that is taken as the field now.")
    stations: tuple[str, ...] = Field((), description="The magnetometers behind it.")
    fit: MeterFit | None = Field(None, description="For the neutral meters.")
    concerns: tuple[str, ...] = Field((), description="A short, lasting key for each of its warnings.")
    warnings: tuple[str, ...] = Field((), description="What weakens it, in words.")
