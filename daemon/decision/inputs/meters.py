"""Neutral meters as a source of the field: their readings grouped in scans, and each meter's faults."""

import math
from collections import deque
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from daemon.decision.inputs.scada import Scada
from daemon.decision.settings import AdviceSettings, MeterFacts, MeterSettings
from optimizer.model.arrays import Bools, Floats
from optimizer.model.field import Field, Uniform
from optimizer.model.grid import Grid
from optimizer.model.state import GridState
from optimizer.physics.gic import compute_gic
from optimizer.physics.meter_fit import FieldFit, Readings, fit_field, local_peak_v_per_km

SAME_TIME = timedelta(seconds=120)
"""Readings this close describe one field. Maps are a minute apart, and a field changes within a few."""

_SCAN_SPREAD = timedelta(seconds=1)  # SCADA dates the readings of one scan closer than this
_SHORTEST_SCAN = timedelta(seconds=10)  # the step of NERC's benchmark waveform; heating is slower still
_TOPOLOGIES_KEPT = 16  # a list's worth of switchings, which a late reading may predate
_SIGN_DOUBT = {"toward_earth": 0.01, "from_earth": 0.01, "magnitude": 0.5}
_SIGN_DOUBT_IF_SEEN_NEGATIVE, _SIGN_DOUBT_OTHERWISE = 0.1, 0.3  # one never seen negative may give no sign
_LEAST_SIGN_DOUBT = 0.02  # however often a sign has been borne out, a meter can be rewired
_SIGN_LEARNING = 0.2  # the share of its doubt that one clear scan settles
_BLAME_HALF_LIFE = timedelta(hours=1)  # a mended meter is trusted again within one storm
_SILENCE_REMEMBERED = timedelta(days=1)  # SCADA that reports only changes is silent through a quiet day
_FULL_SCALE = 0.99  # of a meter's range
_LEAST_RANGE_A = 20.0  # no neutral meter clips below this
_STUCK_REPEATS = 3  # a sound meter may round to one value twice by chance
_MATERIAL_A = 5.0  # a change or an offset under this is a sound meter's noise
_QUIET_V_PER_KM = 0.3  # under this, a meter's mean is its offset, as GIC itself averages to zero
_OFFSET_SECONDS = 600.0  # long enough for GIC's swings to cancel
_LARGEST_OFFSET_A = 30.0  # a larger steady reading must go on warning


@dataclass(frozen=True, eq=False)
class MeterScan:
    """The field fitted to the readings of one moment."""

    time: datetime
    fit: FieldFit
    lone: bool  # it rests on one meter, which nothing checks
    others_silent: bool  # and there are others, whose readings are too old to use
    modelled_a: dict[str, float]
    offset_a: dict[str, float]
    faults: dict[str, str]
    local_v_per_km: float | None  # a peak above the fit, which neighbouring meters confirm

    @property
    def safe_v_per_km(self) -> float:
        return self.local_v_per_km or self.fit.safe_v_per_km


@dataclass(eq=False)
class _Topology:
    since: datetime | None
    state: GridState
    sensitivity: Floats | None = None


@dataclass(eq=False)
class _Meter:
    row: int
    facts: MeterFacts
    time: datetime
    raw_a: float = math.nan
    learned_offset_a: float = 0.0
    seen_negative: bool = False
    learned_sign_doubt: float = _SIGN_DOUBT_IF_SEEN_NEGATIVE
    blame: float = 0.0  # the scans that found it wrong, fading with age
    repeats: int = 0
    others_then_a: dict[str, float] = field(default_factory=dict)  # when this one first repeated itself
    stuck: bool = False

    @property
    def offset_a(self) -> float:
        return self.learned_offset_a if self.facts.offset_a is None else self.facts.offset_a

    @property
    def current_a(self) -> float:
        return (self.raw_a - self.offset_a) * (-1 if self.facts.sign == "from_earth" else 1)

    @property
    def sign_doubt(self) -> float:
        unknown = self.learned_sign_doubt if self.seen_negative else _SIGN_DOUBT_OTHERWISE
        return _SIGN_DOUBT.get(self.facts.sign, unknown)

    def learn(self, fit: FieldFit, modelled_a: float, fault: str | None, elapsed: timedelta) -> None:
        """From a scan that fixed the field: whether this meter is wrong, its sign, and its offset."""
        if fault in ("unexplained", "reads_low", "stuck"):
            self.blame += 1
        elif self.seen_negative and min(abs(self.current_a), abs(modelled_a)) > _MATERIAL_A:
            shown = 1 - _LEAST_SIGN_DOUBT if self.current_a * modelled_a < 0 else _LEAST_SIGN_DOUBT
            self.learned_sign_doubt += _SIGN_LEARNING * (shown - self.learned_sign_doubt)
        if fit.v_per_km < _QUIET_V_PER_KM and abs(self.raw_a) <= _LARGEST_OFFSET_A:
            share = -math.expm1(-min(elapsed, SAME_TIME).total_seconds() / _OFFSET_SECONDS)
            self.learned_offset_a += share * (self.raw_a - self.learned_offset_a)


class NeutralMeters:
    """Readings come one by one, so a scan stays open, and its fit provisional, until the next one starts."""

    def __init__(self, grid: Grid, settings: MeterSettings, advice: AdviceSettings) -> None:
        self._grid, self._advice = grid, advice
        self._facts = settings.for_grid(grid)
        self._rows = {equipment: row for row, equipment in enumerate(grid.transformer_ids)}
        self._meters: dict[str, _Meter] = {}
        self._last_heard: dict[str, datetime] = {}  # the expired meters too
        self._in_scan: set[str] = set()
        self._scan: MeterScan | None = None
        self._closed_at: datetime | None = None
        self._topologies: deque[_Topology] = deque(maxlen=_TOPOLOGIES_KEPT)
        self._switchings = -1
        self.first_heard: datetime | None = None  # by our clock

    def follow(self, scada: Scada, now: datetime) -> MeterScan | None:
        """Takes SCADA's new readings. Returns the scan that they have closed, if any."""
        oldest = now - timedelta(seconds=self._advice.field_stale_seconds)
        readings = {
            equipment: reading
            for equipment, reading in scada.trusted_neutrals().items()
            if not (equipment in self._facts and self._facts[equipment].ignore)
        }
        self._last_heard = {equipment: time for equipment, (time, _) in readings.items()}
        fresh = {equipment: reading for equipment, reading in readings.items() if reading[0] >= oldest}
        if fresh and scada.switchings != self._switchings:
            self._switchings = scada.switchings
            self._topologies.append(_Topology(scada.switched_at if self._meters else None, scada.snapshot()))
            self._scan = None
        new = {
            equipment: reading
            for equipment, reading in fresh.items()
            if (meter := self._meters.get(equipment)) is None or (meter.time, meter.raw_a) != reading
        }
        # When a feed dies its meters expire together, or the last of them would pass for a lone meter.
        gone = self._meters.keys() - (fresh if new or not fresh else readings).keys()
        closed = self._close() if self._in_scan and (gone or self._start_a_scan(new)) else None
        for equipment in gone:
            del self._meters[equipment]
        for equipment, (time, raw_a) in new.items():
            self._read(equipment, time, raw_a)
        if new or gone:
            self._scan, self.first_heard = None, (self.first_heard or now) if self._meters else None
        return closed

    @property
    def scan(self) -> MeterScan | None:
        """The open scan, with the last readings of the meters that it has yet to reach."""
        if self._scan is None and self._meters:
            self._scan = self._fit()
        return self._scan

    def _start_a_scan(self, new: dict[str, tuple[datetime, float]]) -> bool:
        if not new or new.keys() & self._in_scan:
            return bool(new)
        last = max(self._meters[equipment].time for equipment in self._in_scan)
        paused = min(time for time, _ in new.values()) - last > _SCAN_SPREAD
        return paused and new.keys() <= self._meters.keys() and 2 * len(self._in_scan) > len(self._meters)

    def _close(self) -> MeterScan | None:
        time, before = max(meter.time for meter in self._meters.values()), self._closed_at
        self._in_scan.clear()
        if self._scan is None and before is not None and timedelta(0) <= time - before < _SHORTEST_SCAN:
            return None
        scan, self._closed_at = self._scan or self._fit(), time
        elapsed = abs(time - (before or time))
        for equipment, meter in self._meters.items():
            meter.blame *= 0.5 ** (elapsed / _BLAME_HALF_LIFE)
            if scan.fit.determined and equipment in scan.modelled_a:
                meter.learn(scan.fit, scan.modelled_a[equipment], scan.faults.get(equipment), elapsed)
        return scan

    def _read(self, equipment: str, time: datetime, raw_a: float) -> None:
        if (meter := self._meters.get(equipment)) is None:
            facts = self._facts.get(equipment, MeterFacts())
            meter = self._meters[equipment] = _Meter(self._rows[equipment], facts, time)
        meter.repeats = meter.repeats + 1 if raw_a == meter.raw_a else 0
        if meter.repeats == 0:
            meter.stuck = False
        elif meter.repeats == 1:
            meter.others_then_a = {
                key: other.raw_a for key, other in self._meters.items() if other is not meter
            }
        meter.time, meter.raw_a = time, raw_a
        meter.seen_negative |= raw_a < -_MATERIAL_A
        self._in_scan.add(equipment)

    def _fit(self) -> MeterScan:
        time = max(meter.time for meter in self._meters.values())
        meters = {key: meter for key, meter in self._meters.items() if time - meter.time <= SAME_TIME}
        sensitivity = np.array([self._sensitivity(meter.time)[meter.row] for meter in meters.values()])
        readings = Readings(
            current_a=np.array([meter.current_a for meter in meters.values()]),
            sensitivity=sensitivity,
            sign_doubt=np.array([meter.sign_doubt for meter in meters.values()]),
            at_full_scale=_at_full_scale(list(meters.values()), sensitivity),
            suspect=_suspect(np.array([meter.blame for meter in meters.values()])),
        )
        moving = np.array([not self._is_stuck(meter) for meter in meters.values()])
        moving |= not moving.any()
        fit = fit_field(readings.of(moving))
        verdicts = dict(
            zip((key for key, kept in zip(meters, moving, strict=True) if kept), fit.verdicts, strict=True)
        )
        modelled_a = dict(zip(meters, (sensitivity @ fit.field_v_per_km).tolist(), strict=True))
        faults = {
            key: fault
            for (key, meter), full in zip(meters.items(), readings.at_full_scale, strict=True)
            if (fault := self._fault(meter, verdicts.get(key, "stuck"), modelled_a[key], bool(full)))
        }
        lone = bool(readings.of(moving).sees_field.sum() <= 1)
        offset_a = {key: meter.offset_a for key, meter in meters.items()}
        heard = sum(time - last <= _SILENCE_REMEMBERED for last in self._last_heard.values())
        high = moving & np.array([faults.get(key) == "unexplained" for key in meters])
        at = self._grid.transformers.high_bus[[meter.row for meter in meters.values()]][high]
        places_deg = np.column_stack([self._grid.buses.latitude[at], self._grid.buses.longitude[at]])
        local = local_peak_v_per_km(readings.of(high), places_deg, fit)
        silent = len(meters) < max(heard, len(self._meters))
        return MeterScan(time, fit, lone, silent, modelled_a, offset_a, faults, local)

    def _is_stuck(self, meter: _Meter) -> bool:
        """It has kept to one value while most of the others, and at least two, have moved."""
        if meter.repeats >= _STUCK_REPEATS and not meter.stuck:
            moved = [
                abs(self._meters[key].raw_a - then_a) > _MATERIAL_A
                for key, then_a in meter.others_then_a.items()
                if key in self._meters
            ]
            meter.stuck = sum(moved) >= max(2, len(moved) / 2)
        return meter.stuck

    def _fault(self, meter: _Meter, verdict: str, modelled_a: float, at_full_scale: bool) -> str | None:
        excess_a, tolerance_a = abs(meter.current_a) - abs(modelled_a), self._advice.neutral_tolerance_a
        if verdict not in ("sound", "reversed") and excess_a > tolerance_a:
            return "unexplained"
        if at_full_scale:
            return "clipped"
        if verdict not in ("sound", "reversed") and -excess_a > tolerance_a:
            return "stuck" if verdict == "stuck" else "reads_low"
        if verdict == "reversed" and meter.facts.sign != "magnitude":
            return "reversed" if meter.seen_negative else "reversed_or_unsigned"
        return (
            "offset" if abs(meter.learned_offset_a) > _MATERIAL_A and meter.facts.offset_a is None else None
        )

    def _sensitivity(self, time: datetime) -> Floats:
        """Transformer by (north, east), for the grid as it stood then: a reading may predate a switching."""
        topology = next(
            (one for one in reversed(self._topologies) if one.since is None or one.since <= time),
            self._topologies[0],
        )
        if topology.sensitivity is None:
            topology.sensitivity = np.column_stack(
                [
                    compute_gic(self._grid, topology.state, Field(unit)).neutral_a
                    for unit in (Uniform(1.0, 0.0), Uniform(0.0, 1.0))
                ]
            )
        return topology.sensitivity


def _suspect(blame: Floats) -> Bools:
    """The meters most often found wrong of late. If half of them are, it is the model that is wrong."""
    suspect = 2 * blame > max(blame.max(), 1.0)
    return np.asarray(suspect & (2 * suspect.sum() < len(blame)))


def _at_full_scale(meters: list[_Meter], sensitivity: Floats) -> Bools:
    """By the range given, or because meters that should differ all show the very same highest reading."""
    size_a = np.array([abs(meter.raw_a) for meter in meters])
    full = size_a >= _FULL_SCALE * np.array([meter.facts.range_a or np.inf for meter in meters])
    top = size_a == max(size_a.max(), _LEAST_RANGE_A)
    gains = np.linalg.norm(sensitivity[top], axis=1)
    return np.asarray(full | (top & bool(len(gains) and gains.min() < 0.9 * gains.max())))
