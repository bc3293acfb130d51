"""What an advisory adds to a plan: its place in the storm's life cycle, its inputs, and what to undo."""

from typing import Literal

from pydantic import Field

from adapters.messages.plan.document import PlanDocument
from adapters.messages.sources import FieldSource
from adapters.messages.wire import Message, Time

Phase = Literal["quiet", "prepare", "act", "hold", "restore", "unknown"]
StateQuality = Literal["live", "stale", "case_file"]
FieldQuality = Literal["live", "stale", "missing"]


class Offset(Message):
    partition: int = Field(description="A partition of the input's topic.")
    offset: int = Field(description="The last record taken from it.")


class Input(Message):
    time: Time | None = Field(description="The newest source time; null if nothing has arrived.")
    offsets: tuple[Offset, ...] = Field(description="How far the topic had been read.")


class Inputs(Message):
    state: Input = Field(description="SCADA.")
    field: Input = Field(description="Fields. The time is that of the newest observation.")
    outlook: Input = Field(description="The storm outlook.")


class Basis(Message):
    """A field that the plan had to meet, and where it came from."""

    kind: Literal["observed", "forecast", "outlook"] = Field(description="The kind of source.")
    time: Time = Field(description="When it was observed or issued.")
    peak_v_per_km: float = Field(description="Its strength, with the margin.")
    field: int | None = Field(None, description="Its place in `fields`; null if a stronger one covers it.")
    valid_from: Time | None = Field(None, description="A forecast's start.")
    valid_until: Time | None = Field(None, description="A forecast's end.")
    level: str | None = Field(None, description="For the outlook, its storm level.")
    source: str | None = Field(
        None, description="For an observed field: field_message, magnetometers or neutral_meters."
    )


class Change(Message):
    """A step that was advised, and will have to be undone if it is taken."""

    action: Literal["open", "redispatch", "shed"] = Field(description="What was advised.")
    equipment: str = Field(description="The branch, generator or bus.")
    name: str = Field(description="Its name, if it has one.")
    from_mw: float | None = Field(None, description="The output or load before the first such advice.")
    to_mw: float | None = Field(None, description="The output or load advised.")
    time: Time = Field(
        description="In to_restore, SCADA's time for it; in awaited and release, when the advice lapses."
    )


class ControlChange(Message):
    """The same for the other kinds of step. Only the pair of values that belongs to its action is given."""

    action: str = Field(description="set_voltage, switch_shunt, block_neutral, unblock_neutral or close.")
    equipment: str = Field(description="The generator, shunt or branch.")
    name: str = Field(description="Its name, if it has one.")
    from_pu: float | None = Field(None, description="The set-point before the first such advice.")
    to_pu: float | None = Field(None, description="The set-point advised.")
    from_mvar: float | None = Field(None, description="The shunt's setting before the first such advice.")
    to_mvar: float | None = Field(None, description="The setting advised.")
    time: Time = Field(description="SCADA's time for it once it is done; until then, when the advice lapses.")


class HotSpot(Message):
    equipment: str = Field(description="The transformer.")
    name: str = Field(description="Its name, if it has one.")
    gic_a: float = Field(description="Effective amps per phase under the newest field, with no margin.")
    temperature_c: float = Field(description="The modelled hot-spot temperature.")
    limit_c: float = Field(description="Its limit.")
    seconds_to_limit: float | None = Field(description="If the newest field lasts; null for never.")
    seconds_to_limit_at_planning_field: float | None = Field(
        description="If the field planned for came now and nothing were done; null for never."
    )


class NeutralGic(Message):
    """Neutral currents are the three phases together, as a neutral meter reads them."""

    equipment: str = Field(description="The transformer.")
    name: str = Field(description="Its name, if it has one.")
    time: Time = Field(description="When it was measured.")
    measured_a: float = Field(description="As SCADA gave it.")
    modelled_a: float | None = Field(description="Toward earth; null with no field near that time.")
    disagrees: bool = Field(description="Whether their sizes differ by more than the tolerance.")
    fault: str | None = Field(
        None,
        description="What the fit found: unexplained, clipped, stuck, reads_low, "
        "offset, reversed or reversed_or_unsigned.",
    )


class AdvisoryData(PlanDocument):
    """A plan, and its place in the storm's life cycle."""

    phase: Phase = Field(description="What to do with the plan. 'unknown' withdraws an all-clear.")
    headline: str = Field(description="The advice in a sentence.")
    warnings: tuple[str, ...] = Field(description="What weakens this advice, in words.")
    changed: bool = Field(description="False if it only renews the last advisory, less any steps done.")
    sequence: int = Field(description="Higher than that of every advisory before it.")
    supersedes: str | None = Field(description="The event id of the advisory that it replaces.")
    valid_until: Time = Field(description="Do not act on it after this time.")
    decide_by: Time | None = Field(description="For 'prepare', when the steps must be started.")
    hold_until: Time | None = Field(description="No restoration is advised before this time.")
    state_quality: StateQuality = Field(description="'case_file' means that no SCADA has arrived.")
    field_quality: FieldQuality = Field(description="That of the observed field.")
    doubtful: tuple[str, ...] = Field(description="Equipment kept at its last good values, and not switched.")
    inputs: Inputs = Field(description="The inputs' times and offsets.")
    basis: tuple[Basis, ...] = Field(description="What `fields` was made from.")
    awaited: tuple[Change, ...] = Field(description="Advised, and not yet shown by SCADA.")
    to_restore: tuple[Change, ...] = Field(description="Advised, shown by SCADA as done, and not yet undone.")
    release: tuple[Change, ...] = Field(description="Shedding and redispatch that may end after the steps.")
    hot_spots: tuple[HotSpot, ...] = Field(description="The transformers nearest their limits, worst first.")
    neutral_gic: tuple[NeutralGic, ...] = Field(description="Measured against modelled, where SCADA has it.")
    controls_awaited: tuple[ControlChange, ...] = Field((), description="As `awaited`, for the other verbs.")
    controls_to_restore: tuple[ControlChange, ...] = Field((), description="As `to_restore`, likewise.")
    field_sources: tuple[FieldSource, ...] = Field(
        (), description="Each source of the observed field, its age and its fit."
    )
