"""The three sources of the observed field, weighed together: messages, magnetometers and neutral meters."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from adapters.messages.advice import FieldQuality, NeutralGic
from adapters.messages.sources import FieldSource, MeterFit, SourceName
from daemon.decision.inputs.magnetometers import Magnetometers, Station
from daemon.decision.inputs.meters import SAME_TIME, MeterScan, NeutralMeters
from daemon.decision.inputs.observed import Observed, Sample
from daemon.decision.inputs.scada import Scada
from daemon.decision.inputs.transformers import compare_neutrals
from daemon.decision.settings import AdviceSettings, MeterSettings
from optimizer.model.arrays import Floats
from optimizer.model.field import Field, Uniform
from optimizer.model.grid import Grid
from optimizer.physics.gic import compute_gic

_WAIT_FOR_OTHER_METERS = timedelta(seconds=10)  # the first to report is not yet the only one
# Sources disagree when one is this many times the other, plus this. Earth models alone differ twofold.
_DISAGREEING_RATIO, _DISAGREEING_V_PER_KM = 2.0, 0.5
_NAMES: dict[SourceName, str] = {
    "field_message": "the field messages",
    "magnetometers": "the magnetometers",
    "neutral_meters": "the neutral meters",
}
_METER_FAULTS = {
    "clipped": "is at the end of its range",
    "stuck": "is stuck",
    "reads_low": "reads far too low",
}


@dataclass(frozen=True, eq=False)
class Observation:
    source: SourceName
    time: datetime
    field: Field  # as observed
    sample: Sample  # as planned for
    watchful: bool = True  # no storm could hide behind it


class FieldSources:
    """Every credible source's peaks are held, so the plan is for the strongest."""

    def __init__(
        self,
        grid: Grid,
        settings: AdviceSettings,
        meters: MeterSettings,
        stations: Mapping[str, Station],
        severity: Callable[[Field], float],
    ) -> None:
        self._grid, self._settings, self._severity = grid, settings, severity
        self._stale = timedelta(seconds=settings.field_stale_seconds)
        self._meters, self._meters_advise = NeutralMeters(grid, meters, settings), meters.advise
        self._newest: dict[SourceName, Observation] = {}
        self._stations: tuple[str, ...] = ()
        self._believed: MeterScan | None = None  # the scan behind the meters' newest observation
        self._modelled: tuple[Observation, int, Floats] | None = None
        self.magnetometers = Magnetometers(grid, stations, settings)
        self.observed = Observed(settings)

    def planned(self, field: Field) -> Field:
        turns = field.any_direction or self._settings.any_direction
        return Field(field.pattern, turns, field.scale * self._settings.margin)

    def take_message(self, time: datetime, field: Field) -> None:
        self._hold(self._observe("field_message", time, field))

    def follow_meters(self, scada: Scada, now: datetime) -> None:
        closed = self._meters.follow(scada, now)
        if closed is not None and (observation := self._believe(closed, now)) is not None:
            self._hold(observation)

    def refresh(self, scada: Scada, now: datetime) -> None:
        """Does the work put off while samples and readings were arriving."""
        for found in self.magnetometers.fields():
            self._hold(self._observe("magnetometers", found.time, Field(found.pattern)))
            self._stations = found.stations
        self.follow_meters(scada, now)
        if (scan := self._meters.scan) is not None:
            self._believe(scan, now)

    @property
    def present(self) -> list[Sample]:
        """Each source's newest, unless it has fallen far behind another's."""
        return [observation.sample for observation in self._recent()]

    @property
    def leading(self) -> Observation | None:
        return max(self._recent(), key=lambda observation: observation.field.peak_v_per_km, default=None)

    def quality(self, now: datetime) -> FieldQuality:
        if self.observed.watched_until is None:
            return "missing"
        return "stale" if now - self.observed.watched_until > self._stale else "live"

    def neutral_gic(self, scada: Scada, now: datetime) -> tuple[NeutralGic, ...]:
        readings = {
            key: value for key, value in scada.trusted_neutrals().items() if now - value[0] <= self._stale
        }
        if not readings:
            return ()
        other = max(self._independent(), key=lambda observation: observation.time, default=None)
        independent = None
        if other is not None:
            if self._modelled is None or self._modelled[:2] != (other, scada.switchings):
                neutral_a = compute_gic(self._grid, scada.snapshot(), other.field).neutral_a
                self._modelled = (other, scada.switchings, neutral_a)
            independent = (other.time, other.field, self._modelled[2])
        return compare_neutrals(self._grid, readings, independent, self._meters.scan, self._settings)

    def report(self, neutral_gic: Sequence[NeutralGic], now: datetime) -> tuple[FieldSource, ...]:
        leading, scan = self.leading, self._meters.scan
        rows = {source: (one.time, one.field.peak_v_per_km) for source, one in self._newest.items()}
        warnings: dict[SourceName, dict[str, str]] = {source: {} for source in _NAMES}
        warnings["magnetometers"] = self.magnetometers.warnings(now)
        if scan is not None:
            rows["neutral_meters"] = (scan.time, scan.safe_v_per_km)
            warnings["neutral_meters"] = self._meter_warnings(scan, neutral_gic, now)
        if leading is not None:
            warnings[leading.source] |= self._disagreements(leading)
        if "magnetometers" not in rows and rows:  # stations that have never reported have no row of their own
            warnings[next(iter(rows))] |= warnings["magnetometers"]
        return tuple(
            FieldSource(
                source=source,
                time=time,
                v_per_km=v_per_km,
                live=self._is_live(source, now),
                leading=leading is not None and leading.source == source,
                stations=self._stations if source == "magnetometers" else (),
                fit=_fit(scan) if scan is not None and source == "neutral_meters" else None,
                concerns=tuple(warnings[source]),
                warnings=tuple(warnings[source].values()),
            )
            for source, (time, v_per_km) in sorted(rows.items())
        )

    def _observe(
        self, source: SourceName, time: datetime, field: Field, *, watchful: bool = True
    ) -> Observation:
        observation = Observation(source, time, field, Sample(time, self.planned(field), source), watchful)
        if source not in self._newest or time >= self._newest[source].time:
            self._newest[source] = observation
        if watchful:
            self.observed.watch(time)
        return observation

    def _hold(self, observation: Observation) -> None:
        self.observed.take(observation.sample, self._severity(observation.sample.field))

    def _believe(self, scan: MeterScan, now: datetime) -> Observation | None:
        if scan is self._believed:
            return self._newest["neutral_meters"]
        self._believed = None
        self._newest.pop("neutral_meters", None)
        if not self._is_credible(scan, now):
            return None
        fit, self._believed = scan.fit, scan
        field = (
            Field(Uniform(*fit.field_v_per_km.tolist()))
            if fit.determined and scan.local_v_per_km is None
            else Field.uniform(scan.safe_v_per_km)
        )
        return self._observe("neutral_meters", scan.time, field, watchful=fit.determined)

    def _is_credible(self, scan: MeterScan, now: datetime) -> bool:
        """A lone meter is believed only when there is nothing else to go by."""
        if not (self._meters_advise and scan.lone):
            return self._meters_advise
        waited = now - (self._meters.first_heard or now) >= _WAIT_FOR_OTHER_METERS
        others = scan.others_silent or any(self._is_live(one.source, now) for one in self._independent())
        return waited and not others and "unexplained" not in scan.faults.values()

    def _is_live(self, source: SourceName, now: datetime) -> bool:
        newest = self._newest.get(source)
        return newest is not None and newest.watchful and now - newest.time <= self._stale

    def _independent(self) -> list[Observation]:
        return [one for one in self._newest.values() if one.source != "neutral_meters"]

    def _recent(self) -> list[Observation]:
        latest = max((one.time for one in self._newest.values()), default=None)
        return [
            one for one in self._newest.values() if latest is not None and latest - one.time <= self._stale
        ]

    def _disagreements(self, leading: Observation) -> dict[str, str]:
        strongest = leading.field.peak_v_per_km
        return {
            f"disagrees:{other.source}": (
                f"Sources disagree: {_NAMES[leading.source]} give {strongest:.1f} V/km, and "
                f"{_NAMES[other.source]} {other.field.peak_v_per_km:.1f} V/km. The stronger is planned for."
            )
            for other in self._newest.values()
            if other.watchful
            and abs(other.time - leading.time) <= SAME_TIME
            and _is_far_above(strongest, other.field.peak_v_per_km)
        }

    def _meter_warnings(
        self, scan: MeterScan, neutral_gic: Sequence[NeutralGic], now: datetime
    ) -> dict[str, str]:
        fit = scan.fit
        found = {
            f"{meter.fault}:{meter.equipment}": f"The meter on {meter.name or meter.equipment} {wording}."
            for meter in neutral_gic
            if (wording := _METER_FAULTS.get(meter.fault or ""))
        }
        elsewhere = [one.field.peak_v_per_km for one in self._independent() if self._is_live(one.source, now)]
        if scan is not self._believed:
            unchecked = any(meter.modelled_a is None for meter in neutral_gic) or not scan.lone
            if unchecked and _is_far_above(fit.v_per_km, max(elsewhere, default=0)):
                cause = "no second meter confirms it" if self._meters_advise else "meters.advise is false"
                found["unconfirmed"] = (
                    f"Neutral GIC suggests {fit.v_per_km:.1f} V/km. It is not planned for: {cause}."
                )
        elif scan.local_v_per_km is not None:
            found["local"] = (
                f"Neighbouring neutral meters show a local peak of {scan.local_v_per_km:.1f} V/km, where the "
                f"others give {fit.v_per_km:.1f} V/km. On the safe side, the peak is planned for everywhere."
            )
        elif not fit.determined and (not elsewhere or fit.safe_v_per_km > max(elsewhere)):
            doubt = (
                f"Neutral meters allow any field from {fit.low_v_per_km:.1f} to {fit.high_v_per_km:.1f} V/km"
                if fit.direction_fixed
                else "Too few neutral meters agree to fix the field's direction, so it may be stronger"
            )
            found["undetermined"] = f"{doubt}. On the safe side, it is taken as {fit.safe_v_per_km:.1f} V/km."
            if scan.lone:
                found["lone"] = "The field rests on one neutral meter. Check that meter before switching."
        return found


def _is_far_above(v_per_km: float, other_v_per_km: float) -> bool:
    return v_per_km > _DISAGREEING_RATIO * other_v_per_km + _DISAGREEING_V_PER_KM


def _fit(scan: MeterScan) -> MeterFit:
    fit = scan.fit
    north, east = fit.field_v_per_km
    return MeterFit(
        meters=len(scan.modelled_a),
        used=int(fit.used.sum()),
        v_per_km=fit.v_per_km,
        low_v_per_km=fit.low_v_per_km,
        high_v_per_km=fit.high_v_per_km,
        bearing_deg=math.degrees(math.atan2(east, north)) % 360 if fit.direction_fixed else None,
        misfit=fit.misfit,
        determined=fit.determined,
    )
