"""How things stand, for the metrics and the page."""

from dataclasses import dataclass
from datetime import datetime

from adapters.messages.advice import FieldQuality, HotSpot, NeutralGic, Phase, StateQuality
from adapters.messages.advisory import Advisory
from adapters.messages.sources import FieldSource
from adapters.swpc.outlook import Outlook
from daemon.decision.in_force import InForce
from daemon.decision.ledger import Entry
from daemon.decision.phases import Facts, next_phase
from daemon.decision.playbook import Playbook
from daemon.decision.store import InputStore
from optimizer.model.arrays import Floats
from optimizer.model.field import Field
from optimizer.model.plan import Plan
from optimizer.model.state import GridState


@dataclass(frozen=True, eq=False)
class Status:
    """A snapshot that shares nothing changeable with the advisor. None always means unknown."""

    time: datetime
    phase: Phase  # "unknown" with no valid advisory, or a quiet one whose field has gone stale
    advisory: Advisory | None  # the newest, valid or not
    plan: Plan | None  # that advisory's
    advisory_valid: bool  # not expired, and made for the present topology
    solving: bool
    failure: str | None  # why the last solve gave nothing, until one succeeds

    state: GridState
    state_quality: StateQuality
    state_time: datetime | None  # source times
    field_quality: FieldQuality
    field_time: datetime | None
    field: Field | None  # the newest observation, with no margin; a map is cut down to the grid
    planning_v_per_km: float | None  # the strongest field that must be planned for, with the margin
    forecasts: int  # in force, counting the outlook's
    outlook: Outlook | None  # as received: use `.at(time)` before showing its levels

    gic_a: Floats | None  # by transformer, under `field` as the grid stands
    hot_spot_c: Floats | None  # by transformer
    hot_spots: tuple[HotSpot, ...]  # those nearest their limits, worst first
    neutral_gic: tuple[NeutralGic, ...]
    to_restore: tuple[Entry, ...]
    field_sources: tuple[FieldSource, ...] = ()
    notices: tuple[str, ...] = ()  # what the feeds say is wrong with them
    playbook: Playbook | None = None  # until the first part of it is ready


def status_of(
    store: InputStore,
    in_force: InForce,
    now: datetime,
    *,
    solving: bool,
    failure: str | None,
    playbook: Playbook | None,
) -> Status:
    advisory, plan, situation = in_force.advisory, in_force.plan, in_force.situation(now)
    facts = Facts(
        field_live=situation.field_quality == "live",
        outstanding=bool(situation.to_restore),
        may_restore=situation.may_restore,
        expired=advisory is None or now >= advisory.data.valid_until,
        unanswered=failure is not None or in_force.storm_unanswered(situation),
    )
    return Status(
        time=now,
        phase=next_phase(advisory.data.phase if advisory else "unknown", "inputs", facts),
        advisory=advisory,
        plan=plan,
        advisory_valid=not facts.expired
        and plan is not None
        and store.scada.has_topology_of(plan.problem.state),
        solving=solving,
        failure=failure,
        state=situation.state,
        state_quality=situation.state_quality,
        state_time=situation.inputs.state.time,
        field_quality=situation.field_quality,
        field_time=situation.inputs.field.time,
        field=store.observation[1] if store.observation else None,
        planning_v_per_km=max((field.peak_v_per_km for field in situation.fields), default=None),
        forecasts=len(store.forecasts.in_force(now)),
        outlook=store.forecasts.outlook,
        gic_a=store.hot_spots.gic_a,
        hot_spot_c=store.hot_spots.temperature_c(now),
        hot_spots=store.hot_spots.worst(now, store.worst_gic_a(situation.fields, situation.state)[0]),
        neutral_gic=situation.neutral_gic,
        to_restore=situation.to_restore,
        field_sources=situation.field_sources,
        notices=situation.notices,
        playbook=playbook,
    )
