"""How things stand, for the metrics and the page."""

from dataclasses import dataclass
from datetime import datetime

from adapters.messages.advice import Change, FieldQuality, HotSpot, NeutralGic, Phase, StateQuality
from adapters.messages.advisory import Advisory
from adapters.swpc.outlook import Outlook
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
    to_restore: tuple[Change, ...]
