"""All the inputs together, and the situation that they add up to."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Literal

import numpy as np

from adapters.messages.advice import Basis, FieldQuality, Input, Inputs, NeutralGic, Offset, StateQuality
from adapters.messages.field import FieldMessage
from adapters.messages.magnetometer import MagnetometerMessage
from adapters.swpc.settings import OutlookSettings
from daemon.decision.inputs.forecasts import Forecasts, Sourced, together
from daemon.decision.inputs.gic_cache import GicCache
from daemon.decision.inputs.magnetometers import Station
from daemon.decision.inputs.observed import SLIGHT, Sample
from daemon.decision.inputs.scada import Scada
from daemon.decision.inputs.sources import FieldSources
from daemon.decision.inputs.transformers import HotSpots
from daemon.decision.ledger import Ledger
from daemon.decision.settings import AdviceSettings, HotspotSettings, MeterSettings
from daemon.decision.situation import Situation
from optimizer.model.arrays import Bools, Floats
from optimizer.model.field import Field, FieldMap
from optimizer.model.grid import Grid
from optimizer.model.heating import Heating
from optimizer.model.state import GridState

InputTopic = Literal["state", "field", "outlook"]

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
        meters: MeterSettings | None = None,
        stations: Mapping[str, Station] | None = None,
    ) -> None:
        self._grid, self._settings, self._holds_peaks = grid, settings, holds_peaks
        self._case = GridState.of_case(grid)
        self._gic = GicCache(grid)
        self._sources = FieldSources(
            grid, settings, meters or MeterSettings(), stations or {}, self._severity
        )
        self._switchings_heated = 0
        self.cutoff_a = heating.for_grid(grid).cutoff_a
        self.scada = Scada(grid)
        self.forecasts = Forecasts(settings, outlook)
        self.ledger = Ledger(grid)
        self.hot_spots = HotSpots(grid, hotspot.for_grid(grid))
        self.observation: tuple[datetime, Field] | None = None  # the field now, with no margin
        self.offsets: dict[InputTopic, dict[int, int]] = {"state": {}, "field": {}, "outlook": {}}
        # From the advisory in force:
        self.carried: list[Sample] = []
        self.advised_closed: Bools | None = None
        self.hold_until: datetime | None = None

    def take_field(self, message: FieldMessage, key: str | None, now: datetime) -> None:
        field = message.field
        if isinstance(field.pattern, FieldMap):
            field = replace(field, pattern=field.pattern.around(self._grid))
        if message.is_forecast:
            self.forecasts.take(message, self._sources.planned(field), key, now)
        else:
            self._sources.take_message(message.time, field)
            self._follow_sources()

    def take_magnetometer(self, message: MagnetometerMessage) -> None:
        self._sources.magnetometers.take(message.samples)

    def follow_meters(self, now: datetime) -> None:
        """Call this when SCADA has brought a neutral reading, so that no scan's peak is missed."""
        self._sources.follow_meters(self.scada, now)

    def follow_scada(self) -> None:
        self.ledger.reconcile(self.scada)
        if self._switchings_heated != self.scada.switchings and self.scada.switched_at:
            self._switchings_heated = self.scada.switchings
            self._heat(self.scada.switched_at)

    def state_quality(self, now: datetime) -> StateQuality:
        return self.scada.quality(now, self._settings.state_stale_seconds)

    def field_quality(self, now: datetime) -> FieldQuality:
        return self._sources.quality(now)

    def situation(self, now: datetime) -> Situation:
        self.follow_scada()
        self._sources.refresh(self.scada, now)
        self._follow_sources()
        state = self.scada.snapshot()
        observed = [(_basis(sample), sample.field) for sample in self._held(state)]
        neutral_gic = self._sources.neutral_gic(self.scada, now)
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
                field=self._input("field", self._sources.observed.watched_until),
                outlook=self._input(
                    "outlook", self.forecasts.outlook.time if self.forecasts.outlook else None
                ),
            ),
            neutral_gic=neutral_gic,
            field_sources=self._sources.report(neutral_gic, now),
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
        present = self._sources.present
        if not self._holds_peaks:
            return present
        return self._sources.observed.held(
            present,
            self.carried,
            lambda fields: (self.gic_a(fields, state) / self.cutoff_a).reshape(len(fields), -1),
        )

    def _severity(self, field: Field) -> float:
        """The worst transformer's share of its cutoff, on the case's topology so that it never changes."""
        return float((self._gic.gic_a([field], self._case, self._case.closed) / self.cutoff_a).max(initial=0))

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
        if not self._sources.observed.unbroken:
            return "the field has not been watched for a whole quiet time without a gap"
        if any(map(_reads_high, situation.neutral_gic)):
            return "a neutral meter shows more GIC than the field explains"
        return ""

    def _follow_sources(self) -> None:
        leading = self._sources.leading
        if leading is not None and (leading.time, leading.field) != self.observation:
            self.follow_scada()
            self.observation = (leading.time, leading.field)
            self._heat(leading.time)

    def _heat(self, time: datetime) -> None:
        """Called whenever the field or the topology changes."""
        if self.observation is not None:
            state = self.scada.snapshot()
            self.hot_spots.change(self._gic.gic_a([self.observation[1]], state, state.closed)[0], time)

    def _input(self, topic: InputTopic, time: datetime | None) -> Input:
        offsets = sorted(self.offsets[topic].items())
        return Input(time=time, offsets=tuple(Offset(partition=part, offset=at) for part, at in offsets))


def _basis(sample: Sample) -> Basis:
    return Basis(
        kind="observed", time=sample.time, peak_v_per_km=sample.field.peak_v_per_km, source=sample.source
    )


def _reads_high(meter: NeutralGic) -> bool:
    return meter.disagrees and abs(meter.measured_a) > abs(meter.modelled_a or 0)
