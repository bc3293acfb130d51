"""The plan document, version 1. Keys may be added to it, with defaults; none may change or go."""

from typing import Literal

from pydantic import Field, model_validator

from adapters.messages.plan.points import ConfirmationEntry, PointArrays, PointRows
from adapters.messages.plan.problem import (
    FieldEntry,
    GridIdentity,
    HeatingCurves,
    PolicySettings,
    PricesUsed,
    StartingState,
)
from adapters.messages.plan.reports import (
    ActionEntry,
    ChoiceEntry,
    ContingencyReport,
    Figure,
    InterventionEntry,
    MarginsEntry,
    StepEntry,
    TransformerEntry,
    TrialEntry,
    ViolationEntry,
)
from adapters.messages.wire import Message
from optimizer.model.plan import Failure


class PlanDocument(Message):
    """A verified switching plan, with everything but the grid that is needed to verify it again."""

    version: Literal[1] = Field(alias="schema", description="The version of this format.")
    status: Literal["plan", "no_action", "no_safe_plan"] = Field(
        description="Act, or the grid is safe as it stands, or nothing safe was found."
    )
    policy: Literal["operator", "economic"] = Field(description="What the plan minimises.")
    cost: Figure = Field(description="The policy's objective at the verified AC point, in $.")
    lower_bound: Figure = Field(description="No plan for `bound_problem` costs less; null if none is proven.")
    gap: Figure = Field(description="(cost - lower_bound) / cost.")
    shed_mw: float = Field(description="All the real load shed.")
    solve_seconds: float = Field(description="How long planning took.")
    failure: Failure | None = Field(
        None, description="Why there is no safe plan. Only none_exists is a proof."
    )
    at_risk: tuple[str, ...] = Field((), description="Transformers past their curves if nothing is done.")
    actions: tuple[ActionEntry, ...] = Field(description="A safe plan's steps that have these verbs.")
    steps: tuple[StepEntry, ...] = Field(
        (), description="Everything to do, in order. With no safe plan, the steps that leave the least harm."
    )
    remaining: tuple[ViolationEntry, ...] = Field((), description="What is still broken after the steps.")
    margins: MarginsEntry | None = Field(None, description="The room left inside the limits.")
    intervention: InterventionEntry | None = Field(None, description="The cost and bound of the steps alone.")
    input_warnings: tuple[str, ...] = Field((), description="Doubts about the state that was planned for.")
    trials: tuple[TrialEntry, ...] = Field((), description="What the search tried; only with --explain.")
    order: Literal["checked", "none_found", "not_checked"] = Field(
        "not_checked", description="Whether the state after each step was solved in AC and found sound."
    )
    choices: tuple[ChoiceEntry, ...] = Field((), description="The plan beside its alternatives.")
    contingencies: ContingencyReport | None = Field(None, description="The N-1 check, if one was made.")
    already_broken: tuple[str, ...] = Field((), description="Limits that the grid breaks as it stands.")
    uncovered_lines: tuple[str, ...] = Field(
        (), description="Lines that leave a field map, and there take its nearest value."
    )
    notes: tuple[str, ...] = Field((), description="Anything else that the reader should know.")
    bound_source: str = Field("", description="The relaxation that proved the bound.")
    bound_problem: str = Field("", description="In words, the problem that it is a bound for.")
    first_plan_seconds: float | None = Field(None, description="Time to the first verified plan.")
    stage_seconds: dict[str, float] = Field(default_factory=dict, description="Time by stage of planning.")
    transformers: tuple[TransformerEntry, ...] = Field((), description="Every one, the least margin first.")
    operating_point: PointRows | None = Field(description="Null exactly when there is no safe plan.")
    grid: GridIdentity
    fields: tuple[FieldEntry, ...] = Field(min_length=1, description="The fields, which are met together.")
    starting_state: StartingState
    policy_settings: PolicySettings
    prices: PricesUsed
    heating: HeatingCurves
    settled: PointArrays | None = Field(
        None, description="The starting state's power flow with no field (operator policy)."
    )
    confirmations: tuple[ConfirmationEntry, ...] = Field(
        (), description="The plan in AC under each field and direction."
    )

    @model_validator(mode="before")
    @classmethod
    def _steps_from_actions(cls, value: object) -> object:
        """A document from before there were `steps` asked for its actions and nothing else."""
        if isinstance(value, dict) and "steps" not in value and "actions" in value:
            return {**value, "steps": value["actions"]}
        return value
