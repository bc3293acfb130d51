"""The planner's answer."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from optimizer.model.arrays import Bools, Floats
from optimizer.model.problem import Problem
from optimizer.model.steps import ACTION_VERBS, Step

ViolationKind = Literal["collapse", "gic", "heating", "voltage", "mva", "angle", "mw"]
FindingKind = Literal["overload", "transformer", "voltage", "no_solution", "radial"]
Failure = Literal["time_ran_out", "none_exists", "none_found"]
ChoiceName = Literal["do_nothing", "no_switching", "plan"]

CONFIRMED_TURNS_DEG = tuple(float(turn) for turn in range(0, 180, 15))


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    vm_pu: Floats  # by bus; 0 at a dead bus
    va_deg: Floats
    shed_mw: Floats
    shed_mvar: Floats
    in_service: Bools  # by generator
    p_mw: Floats
    q_mvar: Floats
    closed: Bools  # by branch


@dataclass(frozen=True, eq=False)
class Confirmation:
    """The plan's topology, dispatch and shedding, solved in AC under one field turned through one angle.

    Only the voltages and outputs of `point` differ from the plan's own. A half turn gives the same GIC,
    so the turns run from 0 to 165 degrees.
    """

    field: int  # a place in `Problem.fields`
    turn_deg: float  # clockwise
    point: OperatingPoint


@dataclass(frozen=True)
class Violation:
    """A limit that is broken, at the field and bearing where it is broken furthest."""

    kind: ViolationKind
    equipment: str  # "" for a collapse
    detail: str


@dataclass(frozen=True)
class Margin:
    """The least room left inside one kind of limit. Negative is past it."""

    equipment: str
    margin: float  # per unit for voltage; a share of the rating for MVA and heating


@dataclass(frozen=True)
class Collapse:
    """The peak field at which the power flow is lost. None if it survives `searched_to_v_per_km`."""

    without_steps_v_per_km: float | None
    with_steps_v_per_km: float | None
    searched_to_v_per_km: float


@dataclass(frozen=True)
class Margins:
    """After the steps, over no field and every bearing. None where there is no such limit or no solution."""

    voltage: Margin | None
    mva: Margin | None
    heating: Margin | None
    collapse: Collapse | None


@dataclass(frozen=True)
class Intervention:
    """What the steps alone cost, and the least that any steps that hold could."""

    cost: float
    lower_bound: float

    @property
    def gap(self) -> float:
        return (self.cost - self.lower_bound) / self.cost if self.cost else 0.0


@dataclass(frozen=True)
class Trial:
    """A set of switchings that the search weighed, and what became of it."""

    switchings: tuple[str, ...]  # such as "open branch:16-19:1"
    cost: float | None  # of the whole intervention, where it was made to hold
    verdict: str


@dataclass(frozen=True)
class Stress:
    gic_a: float  # the worst over the problem's fields and directions
    loading: float | None  # share of rated current; None without a rating or an AC solution
    allowed_loading: float  # 0 past the end of the curve
    margin: float  # the lesser of allowed - loading and 1 - GIC / cutoff; negative is past the curve
    energised: bool
    at_risk: bool


@dataclass(frozen=True)
class TransformerReport:
    equipment: str
    name: str
    before: Stress
    after: Stress | None  # None when there is no safe plan and no least-harm step


@dataclass(frozen=True)
class Choice:
    """One course of action. Cost and shedding are None where it has no safe operating point."""

    name: ChoiceName
    safe: bool | None  # None when the budget ended before it was known
    at_risk: tuple[str, ...]
    shed_mw: float | None
    cost: float | None  # for doing nothing, the running cost whether safe or not


@dataclass(frozen=True)
class Finding:
    """What the loss of one branch, unit or capacitor bank would do to the planned grid."""

    outage: str
    kind: FindingKind
    equipment: str  # what suffers
    detail: str
    new: bool  # the same outage does not do this to the grid as it stands
    confirmed_in_ac: bool


@dataclass(frozen=True)
class Contingencies:
    outages: int  # closed branches in the planned grid
    screened: int  # those that the budget covered
    confirmed_in_ac: int
    findings: tuple[Finding, ...]
    other_outages: int = 0  # running units and capacitor banks
    other_confirmed_in_ac: int = 0


@dataclass(frozen=True, eq=False)
class Plan:
    status: Literal["plan", "no_action", "no_safe_plan"]
    problem: Problem  # with each map cut down to the part around the grid
    point: OperatingPoint | None = None  # None exactly when there is no safe plan
    cost: float | None = None
    lower_bound: float | None = None
    bound_source: str = ""  # the relaxation that proved it
    bound_problem: str = ""  # in words, the problem that it is a bound for
    failure: Failure | None = None  # none_exists is proven
    steps: tuple[Step, ...] = ()  # everything to do; with no safe plan, the steps that leave least harm
    remaining: tuple[Violation, ...] = ()  # what is still broken after the steps, the gravest first
    margins: Margins | None = None
    intervention: Intervention | None = None
    warnings: tuple[str, ...] = ()  # doubts about the inputs, such as voltages that the power flow misses
    trials: tuple[Trial, ...] = ()
    order: Literal["checked", "none_found", "not_checked"] = "not_checked"
    settled: OperatingPoint | None = None  # the grid as it stands with no field (operator policy)
    confirmations: tuple[Confirmation, ...] = ()
    transformers: tuple[TransformerReport, ...] = ()  # every one, the least margin first
    choices: tuple[Choice, ...] = ()
    contingencies: Contingencies | None = None
    already_broken: tuple[str, ...] = ()  # limits that the grid breaks as it stands, in words
    uncovered_lines: tuple[str, ...] = ()  # ids of lines that a field map does not cover
    notes: tuple[str, ...] = ()
    solve_seconds: float = 0.0
    first_plan_seconds: float | None = None
    stage_seconds: Mapping[str, float] = field(default_factory=dict)

    @property
    def actions(self) -> tuple[Step, ...]:
        """The steps of a safe plan that open, close, redispatch or shed."""
        safe = self.status != "no_safe_plan"
        return tuple(step for step in self.steps if safe and step.action in ACTION_VERBS)

    @property
    def gap(self) -> float | None:
        if self.cost is None or self.lower_bound is None:
            return None
        return (self.cost - self.lower_bound) / abs(self.cost) if self.cost else 0.0

    @property
    def shed_mw(self) -> float:
        return 0.0 if self.point is None else float(abs(self.point.shed_mw).sum())

    @property
    def at_risk(self) -> tuple[str, ...]:
        """The transformers past their curves if nothing is done."""
        return tuple(report.equipment for report in self.transformers if report.before.at_risk)
