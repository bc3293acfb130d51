"""Everything that bears on the advice at one moment, and whether it differs materially from another."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from adapters.messages.advice import (
    AdvisoryData,
    Basis,
    Change,
    FieldQuality,
    Inputs,
    NeutralGic,
    StateQuality,
)
from daemon.decision.job import Reason
from daemon.decision.settings import AdviceSettings
from optimizer.model.arrays import Floats
from optimizer.model.field import Field
from optimizer.model.problem import Problem
from optimizer.model.state import GridState

_SMALLEST_CHANGE_A = 1.0


@dataclass(frozen=True, eq=False)
class Situation:
    state: GridState
    fields: tuple[Field, ...]  # empty when nothing is known
    basis: tuple[Basis, ...]
    state_quality: StateQuality
    field_quality: FieldQuality
    inputs: Inputs
    neutral_gic: tuple[NeutralGic, ...]
    to_restore: tuple[Change, ...]
    may_restore: bool
    observed: tuple[Field, ...] = ()  # each is in `fields`, or covered by one that is
    holding_for: str = ""  # why nothing may be restored yet

    @classmethod
    def behind(cls, data: AdvisoryData, problem: Problem) -> "Situation":
        """The situation that an earlier advisory answered."""
        return cls(
            state=problem.state,
            fields=problem.fields,
            basis=data.basis,
            state_quality=data.state_quality,
            field_quality=data.field_quality,
            inputs=data.inputs,
            neutral_gic=data.neutral_gic,
            to_restore=data.to_restore,
            may_restore=data.phase == "restore",
        )

    @property
    def forecasts(self) -> tuple[Basis, ...]:
        return tuple(basis for basis in self.basis if basis.kind != "observed")

    @property
    def live(self) -> bool:
        return self.state_quality == "live" and self.field_quality == "live"

    def decide_by(self, settings: AdviceSettings) -> datetime | None:
        start = min((basis.valid_from for basis in self.forecasts if basis.valid_from), default=None)
        return None if start is None else start - timedelta(seconds=settings.lead_seconds)

    def change_since(self, old: "Situation", settings: AdviceSettings, now: datetime) -> Reason | None:
        """Any material change but that of the field's strength, which takes a GIC solve to judge."""
        state, was = self.state, old.state
        if (state.closed != was.closed).any() or (state.in_service != was.in_service).any():
            return "topology"
        if self._alarm(settings, now) != old._alarm(settings, now):
            return "field"
        if (
            (self.state_quality, self.field_quality) != (old.state_quality, old.field_quality)
            or state.doubtful != was.doubtful
            or self._disagreeing - old._disagreeing  # a meter that comes back into line can wait
        ):
            return "quality"
        load_mw = state.load_mw - was.load_mw
        moves = np.r_[load_mw, load_mw.sum(), state.load_mvar - was.load_mvar, state.p_mw - was.p_mw]
        if np.abs(moves).max() > settings.power_change_mw:
            return "power"
        if self.may_restore != old.may_restore or self._changes_made != old._changes_made:
            return "restore"
        return None

    def _alarm(self, settings: AdviceSettings, now: datetime) -> tuple[set[str | None], datetime | None]:
        """A renewed or extended forecast is not a new alarm."""
        decide_by = self.decide_by(settings)
        return {basis.level for basis in self.forecasts}, None if decide_by is None else max(decide_by, now)

    @property
    def _disagreeing(self) -> set[str]:
        return {meter.equipment for meter in self.neutral_gic if meter.disagrees}

    @property
    def _changes_made(self) -> set[tuple[str, float | None]]:
        return {(change.equipment, change.to_mw) for change in self.to_restore}


def exceeds(gic_a: Floats, other_a: Floats, settings: AdviceSettings) -> bool:
    """Whether some transformer's GIC is materially above the other's."""
    return bool((gic_a - other_a > np.maximum(settings.field_change * other_a, _SMALLEST_CHANGE_A)).any())
