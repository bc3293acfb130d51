"""SCADA state: one update, or an array of them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from adapters.limits import SNAPSHOT_BAD_ENTRIES
from adapters.messages.wire import ANY_CASE, NUMERIC, Incoming, Time, read_json, validated
from adapters.text import folded_keys
from optimizer.errors import InputError
from optimizer.model.grid import Grid

_VALUES_OF = {
    "branch": ("status", "neutral_gic_a", "tap", "neutral_blocked"),
    "bus": ("load_mw", "load_mvar", "vm_pu"),
    "gen": ("p_mw", "in_service", "v_set_pu", "q_mvar", "regulating"),
    "shunt": ("mvar",),
}
_VALUES = tuple(name for names in _VALUES_OF.values() for name in names)
_VALUE_NAMES = frozenset(_VALUES)
_NUMBERS = ("neutral_gic_a", "tap", "load_mw", "load_mvar", "vm_pu", "p_mw", "v_set_pu", "q_mvar", "mvar")
_OF_A_NEUTRAL = ("neutral_gic_a", "neutral_blocked")
_LARGEST = 500_000  # above any real reading, and below the 999999 that stands for "none" in some systems
_REASONS_SHOWN = 5

Reading = Annotated[float, Field(ge=-_LARGEST, le=_LARGEST), NUMERIC]
# Wide enough for any real setting, and narrow enough to refuse kV, percent or a tap's position.
Ratio = Annotated[float, Field(ge=0.5, le=1.5), NUMERIC]
Voltage = Annotated[float, Field(ge=0, le=2), NUMERIC]


class StateUpdate(Incoming):
    """What SCADA says about one piece of equipment at one time."""

    equipment: str = Field(description="An id such as bus:18, branch:16-19:1, gen:47:1 or shunt:6:1.")
    time: Time = Field(description="The source's time. For each value, the newest wins.")
    quality: Annotated[Literal["good", "suspect", "bad"], ANY_CASE] = Field(
        "good", description="Unless good, the last good values stay and the equipment is not switched."
    )
    status: Annotated[Literal["open", "closed", "intermediate", "bad"] | None, ANY_CASE] = Field(
        None, description="A branch's breakers."
    )
    neutral_gic_a: Reading | None = Field(
        None, description="A transformer's measured neutral current: amps, the three phases together."
    )
    load_mw: Reading | None = Field(None, description="A bus's real load.")
    load_mvar: Reading | None = Field(None, description="A bus's reactive load.")
    p_mw: Reading | None = Field(None, description="A generator's output.")
    in_service: bool | None = Field(None, description="Whether a generator is running.")
    v_set_pu: Ratio | None = Field(None, description="A generator's set-point, at the bus it regulates.")
    q_mvar: Reading | None = Field(None, description="A generator's reactive output.")
    regulating: bool | None = Field(None, description="False for a generator that holds its q_mvar.")
    vm_pu: Voltage | None = Field(None, description="A bus's voltage, to compare with the power flow.")
    mvar: Reading | None = Field(None, description="A shunt's setting: Mvar at 1 pu, capacitive positive.")
    tap: Ratio | None = Field(None, description="A transformer's ratio in per unit, at its from end.")
    neutral_blocked: bool | None = Field(None, description="Whether a transformer's neutral blocker is in.")

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.quality == "good" and not self.values:
            raise ValueError(f"the update has no value; give one of {', '.join(_VALUES)}")
        return self

    @cached_property
    def values(self) -> dict[str, str | float | bool]:
        """The values given, by name. An update that only casts doubt on its equipment has none."""
        return {
            name: value for name, value in vars(self).items() if value is not None and name in _VALUE_NAMES
        }

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        copy = super().model_copy(update=update, deep=deep)
        vars(copy).pop("values", None)  # or it would keep the original's
        return copy

    @property
    def doubtful(self) -> bool:
        return self.quality != "good" or self.status in ("intermediate", "bad")


@dataclass(frozen=True)
class StateMessage:
    """One bad entry does not cost a snapshot its good ones."""

    updates: tuple[StateUpdate, ...]
    refused: tuple[str, ...] = ()  # why, for each entry left out

    @property
    def refusal(self) -> str | None:
        """The reasons as one line, or None if every entry was taken."""
        if not self.refused:
            return None
        more = len(self.refused) - _REASONS_SHOWN
        return (
            f"{len(self.refused)} of {len(self.refused) + len(self.updates)} entries refused: "
            + "; ".join(self.refused[:_REASONS_SHOWN])
            + (f"; and {more} more" if more > 0 else "")
        )


def parse_state(data: bytes, grid: Grid, *, source: str = "state message") -> StateMessage:
    """The updates in a message, each under its equipment's own id."""
    value = read_json(data, source)
    if not isinstance(value, list):
        return StateMessage((_update(value, grid, source),))
    if not value:
        raise InputError(f"{source}: the array holds no update")
    updates, refused = [], []
    for place, entry in enumerate(value, start=1):
        try:
            updates.append(_update(entry, grid, f"entry {place}"))
        except InputError as error:
            refused.append(str(error))
            if len(refused) > SNAPSHOT_BAD_ENTRIES:
                raise InputError(
                    f"{source}: more than {SNAPSHOT_BAD_ENTRIES:,} entries are bad; the first is {refused[0]}"
                ) from None
    message = StateMessage(tuple(updates), tuple(refused))
    if not updates:
        raise InputError(f"{source}: {message.refusal}")
    return message


def state_to_bytes(updates: Iterable[StateUpdate]) -> bytes:
    return b"[" + b",".join(update.to_bytes() for update in updates) + b"]"


def _update(value: object, grid: Grid, source: str) -> StateUpdate:
    try:
        update = validated(StateUpdate, value, source)
    except InputError:
        # A failed meter sends rubbish with its quality flag. The flag is what matters, so it must get in.
        quality = folded_keys(value).get("quality")
        if not (isinstance(value, dict) and isinstance(quality, str)) or quality.strip().lower() == "good":
            raise
        readable = {key: item for key, item in value.items() if key.strip().lower() not in _NUMBERS}
        update = validated(StateUpdate, readable, source)
    try:
        kind, _ = grid.find(update.equipment)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    equipment = grid.canonical_id(update.equipment)
    for name in update.values:
        if name not in _VALUES_OF[kind]:
            raise InputError(f"{source}: {equipment} has no {name}, only {', '.join(_VALUES_OF[kind])}")
        if name in _OF_A_NEUTRAL and equipment not in grid.transformer_ids:
            raise InputError(f"{source}: {equipment} is not a transformer, so it has no {name}")
    return update if equipment == update.equipment else update.model_copy(update={"equipment": equipment})
