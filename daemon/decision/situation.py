"""Everything that bears on the advice at one moment, and whether it differs materially from another."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from adapters.messages.advice import (
    AdvisoryData,
    Basis,
    FieldQuality,
    Inputs,
    NeutralGic,
    StateQuality,
)
from adapters.messages.sources import FieldSource
from daemon.decision.inputs.scada import same_topology
from daemon.decision.ledger import Entry, target
from daemon.decision.settings import AdviceSettings
from optimizer.model.arrays import Floats
from optimizer.model.field import Field
from optimizer.model.problem import Problem
from optimizer.model.state import GridState

Reason = Literal["start", "topology", "field", "power", "quality", "restore", "renewal", "improve"]

VOLTAGE_CHANGE_PU = 0.002  # of a set-point or a tap: well inside the margin that advice is planned to
_MEASURED_CHANGE_PU = 0.01  # of a measured voltage, which only calls for a new comparison
_SMALLEST_CHANGE_A = 1.0  # on a quiet day, any share of the GIC is noise


@dataclass(frozen=True, eq=False)
class Situation:
    state: GridState
    fields: tuple[Field, ...]  # empty when nothing is known
    basis: tuple[Basis, ...]
    state_quality: StateQuality
    field_quality: FieldQuality
    inputs: Inputs
    neutral_gic: tuple[NeutralGic, ...]
    to_restore: tuple[Entry, ...]
    may_restore: bool
    observed: tuple[Field, ...] = ()  # each is in `fields`, or covered by one that is
    holding_for: str = ""  # why nothing may be restored yet
    field_sources: tuple[FieldSource, ...] = ()
    unreadable: frozenset[str] = frozenset()  # the input topics that cannot be read in full
    notices: tuple[str, ...] = ()  # what the feeds say is wrong with them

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
            to_restore=(*data.to_restore, *data.controls_to_restore),
            may_restore=data.phase == "restore",
            field_sources=data.field_sources,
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

    def without(self, unreadable: frozenset[str]) -> "Situation":
        """The same, if part of each of these input topics cannot be read."""
        if unreadable <= {"outlook"}:  # an outlook that has gone dark bars restoration by itself
            return replace(self, unreadable=unreadable)
        state_lost = "state" in unreadable and self.state_quality == "live"
        field_lost = "field" in unreadable and self.field_quality == "live"
        return replace(
            self,
            state=replace(self.state, opened_by_advice=frozenset()),
            state_quality="stale" if state_lost else self.state_quality,
            field_quality="stale" if field_lost else self.field_quality,
            may_restore=False,
            holding_for="part of an input topic cannot be read",
            unreadable=unreadable,
        )

    def change_since(self, old: "Situation", settings: AdviceSettings, now: datetime) -> Reason | None:
        """Any material change but that of the field's strength, which takes a GIC solve to judge."""
        if not same_topology(self.state, old.state):
            return "topology"
        if self._alarm(settings, now) != old._alarm(settings, now):
            return "field"
        if self.doubts != old.doubts or self._concerns - old._concerns:  # a concern that ends can wait
            return "quality"
        if self.may_restore != old.may_restore or self.steps_taken != old.steps_taken:
            return "restore"
        return "power" if drifted(self.state, old.state, settings) else None

    @property
    def doubts(self) -> tuple[object, ...]:
        """How far the inputs can be trusted."""
        return self.state_quality, self.field_quality, self.state.doubtful, self.unreadable, self.notices

    @property
    def steps_taken(self) -> set[tuple[str, str, float]]:
        return {(entry.action, entry.equipment, target(entry)) for entry in self.to_restore}

    def _alarm(self, settings: AdviceSettings, now: datetime) -> tuple[set[str | None], datetime | None]:
        """A renewed or extended forecast is not a new alarm."""
        decide_by = self.decide_by(settings)
        return {basis.level for basis in self.forecasts}, None if decide_by is None else max(decide_by, now)

    @property
    def _concerns(self) -> set[str]:
        meters = {meter.equipment for meter in self.neutral_gic if meter.disagrees}
        return meters | {concern for source in self.field_sources for concern in source.concerns}


def drifted(state: GridState, was: GridState, settings: AdviceSettings) -> bool:
    """Whether loads, outputs or the controls of voltage have moved materially."""
    load_mw = state.load_mw - was.load_mw
    powers = (
        *(load_mw, [load_mw.sum()], state.load_mvar - was.load_mvar, state.p_mw - was.p_mw),
        *(state.shunt_mvar - was.shunt_mvar, (state.q_mvar - was.q_mvar)[~state.regulating]),
    )
    ratios = np.r_[state.v_set_pu - was.v_set_pu, state.tap - was.tap]
    measured = np.isfinite(state.vm_pu)
    return bool(
        np.abs(np.concatenate(powers)).max() > settings.power_change_mw
        or np.abs(ratios).max(initial=0) > VOLTAGE_CHANGE_PU
        or (state.regulating != was.regulating).any()
        or not np.allclose(state.vm_pu[measured], was.vm_pu[measured], rtol=0, atol=_MEASURED_CHANGE_PU)
    )


def exceeds(gic_a: Floats, other_a: Floats, settings: AdviceSettings) -> bool:
    """Whether some transformer's GIC is materially above the other's."""
    return bool((gic_a - other_a > np.maximum(settings.field_change * other_a, _SMALLEST_CHANGE_A)).any())
