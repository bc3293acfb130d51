"""The parts of a plan that are written for people: steps, transformers, choices and N-1 findings."""

import math
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from adapters.messages.wire import Message
from optimizer.model.steps import Verb


def _finite_or_none(value: object) -> object:
    return None if isinstance(value, float) and not math.isfinite(value) else value


Figure = Annotated[float | None, BeforeValidator(_finite_or_none)]
"""A number that may be unknown or unbounded. JSON has no NaN or infinity, so both are null."""


class ActionEntry(Message):
    """One thing to do."""

    step: int = Field(description="Its place in the order, from 1. Actions that share a step go together.")
    action: Literal["open", "close", "redispatch", "shed"] = Field(description="What to do.")
    equipment: str = Field(description="The id of the branch, generator or bus.")
    name: str = Field("", description="Its name in the case file, if it has one.")
    reason: str = Field(description="Why, in words and numbers.")
    from_mw: Figure = Field(None, description="The unit's output or the bus's load, before.")
    to_mw: Figure = Field(None, description="The same, after.")


class StepEntry(ActionEntry):
    """One thing to do. Only the pair of values that belongs to its action is given."""

    action: Verb = Field(description="What to do.")  # type: ignore[assignment]
    equipment: str = Field(description="The id of the branch, generator, bus or shunt.")
    from_pu: Figure = Field(None, description="The set-point of this unit and all that regulate with it.")
    to_pu: Figure = Field(None, description="The same, after.")
    from_kv: Figure = Field(None, description="The set-point in kV at the regulated bus, before.")
    to_kv: Figure = Field(None, description="The same, after.")
    from_mvar: Figure = Field(None, description="The shunt's Mvar at 1 pu, capacitive positive, before.")
    to_mvar: Figure = Field(None, description="The same, after.")


class ViolationEntry(Message):
    """A limit that is still broken after the steps."""

    kind: str = Field(description="collapse, gic, heating, voltage, mva, angle or mw.")
    equipment: str = Field(description="Where; empty for a collapse.")
    detail: str = Field(description="The same in words and numbers.")


class MarginEntry(Message):
    """The least room left inside one kind of limit."""

    equipment: str = Field(description="Where it is least.")
    margin: float = Field(description="Per unit of voltage, or a share of the rating. Negative is past it.")


class CollapseEntry(Message):
    """The peak field at which the power flow is lost, at the worst bearing."""

    without_steps_v_per_km: Figure = Field(description="If nothing is done; null if beyond the search.")
    with_steps_v_per_km: Figure = Field(description="After the steps; null if beyond the search.")
    searched_to_v_per_km: float = Field(description="The strongest field tried.")


class MarginsEntry(Message):
    """After the steps, over no field and every bearing. Null where there is no such limit or no solution."""

    voltage: MarginEntry | None
    mva: MarginEntry | None
    heating: MarginEntry | None
    collapse: CollapseEntry | None


class InterventionEntry(Message):
    """The cost of the steps alone, without the cost of generation."""

    cost: float = Field(description="Switchings, controls touched, MW moved and load shed, in $.")
    lower_bound: float = Field(description="No list of steps that holds costs less.")
    gap: float = Field(description="(cost - lower_bound) / cost.")


class TrialEntry(Message):
    """A set of switchings that the search weighed."""

    switchings: tuple[str, ...] = Field(description="Each as an action and an id.")
    cost: Figure = Field(description="The whole intervention's, where it was made to hold.")
    verdict: str = Field(description="What became of it.")


class StressEntry(Message):
    """How near a transformer is to its heating curve."""

    gic_a: float = Field(description="Effective GIC in amps per phase, at the worst field and direction.")
    loading: Figure = Field(description="Share of rated current; null without a rating or an AC solution.")
    allowed_loading: float = Field(description="The share that its curve allows; 0 past the curve's end.")
    margin: float = Field(description="The lesser of allowed - loading and 1 - GIC / the curve's end.")
    energised: bool = Field(description="Whether it is connected.")
    at_risk: bool = Field(description="Whether it is past its curve.")


class TransformerEntry(Message):
    """One transformer, without and with the plan."""

    equipment: str = Field(description="Its branch id.")
    name: str = Field(description="Its name in the case file, if it has one.")
    before: StressEntry = Field(description="If nothing is done.")
    after: StressEntry | None = Field(description="After the steps; null with no safe plan and no steps.")


class ChoiceEntry(Message):
    """One course of action, for comparison."""

    name: Literal["do_nothing", "no_switching", "plan"] = Field(description="Which course.")
    safe: bool | None = Field(description="Null if the budget ended before this was known.")
    at_risk: tuple[str, ...] = Field(description="The transformers that it leaves past their curves.")
    shed_mw: Figure = Field(description="Load shed; null without a safe operating point.")
    cost: Figure = Field(description="Its cost. For doing nothing, the running cost whether safe or not.")


class FindingEntry(Message):
    """What the loss of one piece of equipment would do to the planned grid."""

    outage: str = Field(description="The branch, unit or capacitor bank lost.")
    kind: Literal["overload", "transformer", "voltage", "no_solution", "radial"] = Field(
        description="What goes wrong."
    )
    equipment: str = Field(description="What suffers.")
    detail: str = Field(description="The same in words and numbers.")
    new: bool = Field(description="Whether the plan brings this about: the grid as it stands is free of it.")
    confirmed_in_ac: bool = Field(description="Whether an AC solution confirmed the screen's estimate.")


class ContingencyReport(Message):
    """The N-1 check."""

    outages: int = Field(description="Closed branches in the planned grid.")
    screened: int = Field(description="How many of their outages the budget covered.")
    confirmed_in_ac: int = Field(description="How many were also solved in AC.")
    findings: tuple[FindingEntry, ...] = Field(description="What was found.")
    other_outages: int = Field(0, description="Running units and capacitor banks in the planned grid.")
    other_confirmed_in_ac: int = Field(0, description="How many of their outages were solved in AC.")
