"""All the inputs together, and the situation that they add up to."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from adapters.messages.advice import Basis, FieldQuality, Input, Inputs, NeutralGic, Offset, StateQuality
from adapters.messages.field import FieldMessage
from adapters.swpc.settings import OutlookSettings
from daemon.decision.inputs.forecasts import Forecasts, Sourced, together
from daemon.decision.inputs.gic_cache import GicCache
from daemon.decision.inputs.observed import SLIGHT, Observed, Sample
from daemon.decision.inputs.scada import Scada
from daemon.decision.inputs.transformers import HotSpots, compare_neutrals
from daemon.decision.ledger import Ledger
from daemon.decision.settings import AdviceSettings, HotspotSettings
from daemon.decision.situation import Situation
from optimizer.model.arrays import Bools, Floats
from optimizer.model.field import Field, FieldMap
from optimizer.model.grid import Grid
from optimizer.model.heating import Heating
from optimizer.model.state import GridState
from optimizer.physics.gic import compute_gic

Topic = Literal["state", "field", "outlook"]

CALM = 0.5
"""Restoration waits until it would leave every transformer under this share of its cutoff.

The default curve starts to derate at 0.52, so a restored grid is not at once back in danger.
"""


class InputStore:
    def __init__(
        self,
        grid: Grid,
        heating: Heating,
        settings: AdviceSettings,
        hotspot: HotspotSettings,
        outlook: OutlookSettings,
        *,
        holds_peaks: bool,
    ) -> None:
        self._grid, self._settings, self._holds_peaks = grid, settings, holds_peaks
        self._case = GridState.of_case(grid)
        self._gic = GicCache(grid)
        self._observed = Observed(settings)
        self._switchings_heated = 0
        self._neutral_a: Floats | None = None  # worked out only when a meter needs it
        self.cutoff_a = heating.for_grid(grid).cutoff_a
        self.scada = Scada(grid)
        self.forecasts = Forecasts(settings, outlook)
        self.ledger = Ledger(grid)
        self.hot_spots = HotSpots(grid, hotspot.for_grid(grid))
        self.observation: tuple[datetime, Field] | None = None  # the newest, as it was observed
        self.offsets: dict[Topic, dict[int, int]] = {"state": {}, "field": {}, "outlook": {}}
        # From the advisory in force:
        self.carried: list[Sample] = []
        self.advised_closed: Bools | None = None
        self.hold_until: datetime | None = None

    def take_field(self, message: FieldMessage, key: str | None, now: datetime) -> None:
        field = message.field
        if isinstance(field.pattern, FieldMap):
            field = replace(field, pattern=field.pattern.around(self._grid))
        turns = field.any_direction or self._settings.any_direction
        planned = Field(field.pattern, turns, field.scale * self._settings.margin)
        if message.is_forecast:
            self.forecasts.take(message, planned, key, now)
            return
        shares = self._gic.gic_a([planned], self._case, self._case.closed) / self.cutoff_a
        sample = Sample(message.time, planned)
        self._observed.take(sample, float(shares.max(initial=0)))
        if self._observed.newest is sample:
            self.follow_scada()
            self.observation = (message.time, field)
            self._heat(message.time)

    def follow_scada(self) -> None:
        self.ledger.reconcile(self.scada)
        if self._switchings_heated != self.scada.switchings and self.scada.switched_at:
            self._switchings_heated = self.scada.switchings
            self._heat(self.scada.switched_at)

    def state_quality(self, now: datetime) -> StateQuality:
        return self.scada.quality(now, self._settings.state_stale_seconds)

    def field_quality(self, now: datetime) -> FieldQuality:
        if self.observation is None:
            return "missing"
        age_seconds = (now - self.observation[0]).total_seconds()
        return "stale" if age_seconds > self._settings.field_stale_seconds else "live"

    def situation(self, now: datetime) -> Situation:
        self.follow_scada()
        state = self.scada.snapshot()
        observed = [
            (Basis(kind="observed", time=sample.time, peak_v_per_km=sample.field.peak_v_per_km), sample.field)
            for sample in self._held(state)
        ]
        forecasts = self.forecasts.in_force(now)
        fields, basis = together(observed + forecasts)
        situation = Situation(
            state=state,
            fields=fields,
            basis=basis,
            state_quality=self.state_quality(now),
            field_quality=self.field_quality(now),
            inputs=Inputs(
                state=self._input("state", self.scada.time),
                field=self._input("field", self.observation[0] if self.observation else None),
                outlook=self._input(
                    "outlook", self.forecasts.outlook.time if self.forecasts.outlook else None
                ),
            ),
            neutral_gic=self._neutral_gic(state, now),
            to_restore=self.ledger.to_restore,
            may_restore=False,
            observed=tuple(field for _, field in observed),
        )
        if situation.live:
            situation = replace(situation, state=replace(state, opened_by_advice=self.ledger.opened))
        if not situation.to_restore:
            return situation
        obstacle = self._obstacle(situation, forecasts, now)
        return replace(
            situation,
            may_restore=not obstacle,
            holding_for=obstacle or "no safe way to restore has been found",
        )

    def gic_a(self, fields: Sequence[Field], state: GridState) -> Floats:
        """Field by topology by transformer: as the grid stands, fully restored, and as advised."""
        restored = state.closed.copy()
        restored[[self._grid.find(equipment)[1] for equipment in self.ledger.opened]] = True
        advised = state.closed if self.advised_closed is None else self.advised_closed
        return np.stack(
            [self._gic.gic_a(fields, state, closed) for closed in (state.closed, restored, advised)], axis=1
        )

    def worst_gic_a(self, fields: Sequence[Field], state: GridState) -> Floats:
        return np.asarray(self.gic_a(fields, state).max(axis=0, initial=0))

    def _held(self, state: GridState) -> list[Sample]:
        if not self._holds_peaks:
            return [self._observed.newest] if self._observed.newest else []
        return self._observed.held(
            self.carried, lambda fields: (self.gic_a(fields, state) / self.cutoff_a).reshape(len(fields), -1)
        )

    def _obstacle(self, situation: Situation, forecasts: list[Sourced], now: datetime) -> str:
        """Why restoration must wait, or nothing."""

        def restored_share(fields: Sequence[Field]) -> float:
            return float((self.worst_gic_a(fields, situation.state)[1] / self.cutoff_a).max(initial=0))

        if not self._holds_peaks:
            return "the economic policy closes a branch only when that is cheaper"
        called = any(basis.kind == "outlook" for basis, _ in forecasts)
        if called or restored_share(together(forecasts)[0]) > SLIGHT:
            return "a storm is forecast"
        if situation.field_quality != "live":
            return "there is no fresh field data"
        if situation.state_quality != "live":
            return "there is no fresh SCADA"
        if self.forecasts.storm_unresolved(now):
            return "a storm was called, and the outlook has been unknown since"
        if (self.hold_until and now < self.hold_until) or restored_share(situation.fields) > CALM:
            return "the field has not been low for the whole quiet time"
        if not self._observed.unbroken:
            return "the field has not been watched for a whole quiet time without a gap"
        if any(map(_reads_high, situation.neutral_gic)):
            return "a neutral meter shows more GIC than the field explains"
        return ""

    def _neutral_gic(self, state: GridState, now: datetime) -> tuple[NeutralGic, ...]:
        oldest = now - timedelta(seconds=self._settings.field_stale_seconds)
        readings = {key: value for key, value in self.scada.trusted_neutrals().items() if value[0] >= oldest}
        if not readings:
            return ()
        if self._neutral_a is None and self.observation is not None:
            self._neutral_a = compute_gic(self._grid, state, self.observation[1]).neutral_a
        return compare_neutrals(self._grid, readings, self.observation, self._neutral_a, self._settings)

    def _heat(self, time: datetime) -> None:
        """Called whenever the field or the topology changes."""
        self._neutral_a = None
        if self.observation is not None:
            state = self.scada.snapshot()
            self.hot_spots.change(self._gic.gic_a([self.observation[1]], state, state.closed)[0], time)

    def _input(self, topic: Topic, time: datetime | None) -> Input:
        offsets = sorted(self.offsets[topic].items())
        return Input(time=time, offsets=tuple(Offset(partition=part, offset=at) for part, at in offsets))


def _reads_high(meter: NeutralGic) -> bool:
    return meter.disagrees and abs(meter.measured_a) > abs(meter.modelled_a or 0)
