"""A uniform field from neutral meters, any of which may be wrong.

A neutral current is linear in the field: I = h . E. Each reading is a mixture of what a sound meter gives
and what a reversed, dead, clipped or wild one gives. The field has only two components, so its posterior
is worked out on a lattice, where no starting guess can mislead it. Least squares then polishes it.
"""

import math
from dataclasses import dataclass, fields
from typing import Literal, get_args

import numpy as np

from optimizer.model.arrays import Bools, Floats
from optimizer.physics.distance import chord_km

Verdict = Literal["sound", "reversed", "dead", "clipped", "wild"]
_VERDICTS: tuple[Verdict, ...] = get_args(Verdict)

_NOISE_A = 2.0  # a Hall-effect sensor's drift, and stray direct current
_GAIN_ERROR = 0.12  # of the modelled current: the meter's gain, and the resistances in the model
_BEARING_ERROR = 0.04  # radians: a real field is not uniform, so no meter has a perfect null
_DEAD, _CLIPPED, _WILD = 0.005, 0.003, 0.006  # the chance of each fault beforehand
_SUSPECT_ODDS = 50.0  # faults last, so a meter lately found wrong is about as likely wrong as right
_WILD_SCALE_A, _WILD_RANGE = 20.0, math.log(100)  # wild readings spread evenly in log(|I| + scale)
_USUAL_V_PER_KM = 0.3  # above this, a field ten times stronger is ten times rarer
_STRENGTHS_V_PER_KM = np.geomspace(0.01, 60, 146)  # 6% apart
_BEARINGS = np.radians(np.arange(0, 360, 4))
_LATTICE = _STRENGTHS_V_PER_KM[:, None, None] * np.column_stack([np.cos(_BEARINGS), np.sin(_BEARINGS)])
_MOST_ON_LATTICE = 16  # meters; the polish uses them all
_BLIND_A_PER_V_PER_KM = 0.5  # a meter less sensitive than this shows nothing but its own noise
_LEAST_SPREAD = math.tan(math.radians(7.5))  # two meters fix the direction if their axes are 15 degrees apart
# A determined fit's high end is at most this multiple of its low end, plus this.
_WIDEST_INTERVAL, _NARROW_V_PER_KM = 2.0, 0.5
_SAFE_SIDE = 2.0  # covers a field up to 60 degrees off the axis that the meters see
_POLISHES = 4  # rounds of least squares, each with the verdicts that the last one gives
_SAME_SITE_KM, _LOCAL_KM = 1.0, 200.0  # NERC's supplemental event has a peak some 100 by 500 km in size
_LARGEST_ENHANCEMENT = 10.0  # over the field around it; two readings further out than this are two faults


@dataclass(frozen=True, eq=False)
class Readings:
    """By meter. Currents are the three phases together, toward earth."""

    current_a: Floats
    sensitivity: Floats  # meter by (north, east): amps per V/km
    sign_doubt: Floats  # the chance that the reading's sign is not the current's
    at_full_scale: Bools  # known to be clipped: the true current is at least this
    suspect: Bools  # found wrong in earlier scans

    def of(self, rows: Bools) -> "Readings":
        return Readings(*(getattr(self, one.name)[rows] for one in fields(self)))

    @property
    def sees_field(self) -> Bools:
        return np.asarray(np.linalg.norm(self.sensitivity, axis=1) > _BLIND_A_PER_V_PER_KM)


@dataclass(frozen=True, eq=False)
class FieldFit:
    field_v_per_km: Floats  # north and east
    low_v_per_km: float  # the strength's 90% interval
    high_v_per_km: float
    direction_fixed: bool
    verdicts: tuple[Verdict, ...]  # by meter
    used: Bools
    misfit: float | None  # rms error over rms reading, for the meters used

    @property
    def v_per_km(self) -> float:
        return float(np.linalg.norm(self.field_v_per_km))

    @property
    def determined(self) -> bool:
        narrow = self.high_v_per_km <= _WIDEST_INTERVAL * self.low_v_per_km + _NARROW_V_PER_KM
        return self.direction_fixed and narrow

    @property
    def safe_v_per_km(self) -> float:
        """The strength to plan for."""
        if self.determined:
            return self.v_per_km
        # One wild meter may not raise the field far. Two at once are likelier to be a storm.
        suspicious = self.direction_fixed and self.verdicts.count("wild") > 1
        return self.high_v_per_km if suspicious else min(self.high_v_per_km, _SAFE_SIDE * self.v_per_km)


def fit_field(readings: Readings) -> FieldFit:
    """A lone meter is taken at its word, since nothing can be checked against it."""
    seeing = readings.sees_field
    lone = seeing.sum() <= 1
    ranks = np.argsort(np.argsort(-np.linalg.norm(readings.sensitivity, axis=1)))
    chances = _chances(readings.of(seeing & (ranks < _MOST_ON_LATTICE)), _LATTICE)
    log_posterior = np.log(sum(chances[:2] if lone else chances) + 1e-300).sum(axis=-1)
    log_posterior -= np.log1p(_STRENGTHS_V_PER_KM / _USUAL_V_PER_KM)[:, None]
    posterior = np.exp(log_posterior - log_posterior.max())
    by_strength = posterior.sum(axis=1)
    share_below = (np.cumsum(by_strength) - by_strength / 2) / by_strength.sum()
    low, median, high = np.interp([0.05, 0.5, 0.95], share_below, _STRENGTHS_V_PER_KM)
    ring = int(np.abs(np.log(_STRENGTHS_V_PER_KM / median)).argmin())
    field = _LATTICE[ring, posterior[ring].argmax()]

    for _ in range(_POLISHES):
        verdicts = np.where(lone & seeing, 0, np.argmax(_chances(readings, field), axis=0))
        used = seeing & (verdicts <= _VERDICTS.index("reversed")) & ~readings.at_full_scale
        direction_fixed = _spans_both_directions(readings.sensitivity[used])
        if not direction_fixed:
            break
        weight = used / _error_a(readings, field)
        target = np.copysign(readings.current_a, readings.sensitivity @ field)
        field = np.linalg.lstsq(weight[:, None] * readings.sensitivity, weight * target)[0]
    modelled = readings.sensitivity @ field
    error = np.linalg.norm((np.abs(readings.current_a) - np.abs(modelled))[used])
    size = max(float(np.linalg.norm(readings.current_a[used])), _NOISE_A)
    strength = float(np.linalg.norm(field))
    return FieldFit(
        field_v_per_km=field,
        low_v_per_km=min(float(low), strength),
        high_v_per_km=max(float(high), strength),
        direction_fixed=direction_fixed,
        verdicts=tuple(_VERDICTS[verdict] for verdict in verdicts),
        used=used,
        misfit=float(error / size) if used.sum() > 2 else None,  # two meters always fit exactly
    )


def local_peak_v_per_km(high: Readings, places_deg: Floats, fit: FieldFit) -> float | None:
    """The field that explains readings above the fit, if those of two neighbouring substations agree on it.

    Meters fail one at a time, whereas a storm's local peak, or a patch of resistive rock, raises several.
    `places_deg` is meter by (latitude, longitude).
    """
    rows = high.sees_field
    least = np.abs(high.current_a[rows]) / np.linalg.norm(high.sensitivity[rows], axis=1)
    km = chord_km(places_deg[rows, None], places_deg[rows])
    plausible = (least > fit.safe_v_per_km) & (least <= _LARGEST_ENHANCEMENT * fit.v_per_km)
    pairs = (km > _SAME_SITE_KM) & (km <= _LOCAL_KM) & plausible & plausible[:, None]
    if fit.v_per_km < _USUAL_V_PER_KM or not pairs.any():
        return None
    return float(np.minimum(least[:, None], _SAFE_SIDE * least)[pairs].max())


def _chances(readings: Readings, field: Floats) -> list[Floats]:
    """For each verdict, the density of each reading: the axes of `field` but its last, then the meter."""
    current, full = readings.current_a, readings.at_full_scale
    modelled, error = field @ readings.sensitivity.T, _error_a(readings, field)
    anything = 1 / (2 * _WILD_RANGE * (np.abs(current) + _WILD_SCALE_A))
    by_size = _normal(np.abs(current) - np.abs(modelled), error)
    if full.any():
        short_a = np.maximum(np.abs(current) - np.abs(modelled), 0)
        by_size = np.where(full, np.exp(-0.5 * (short_a / error) ** 2) * 2 * anything, by_size)
    # Near zero the sign is noise, and no evidence against a meter.
    same_sign = (current * modelled >= 0) | (np.abs(current) + np.abs(modelled) < 2 * error)
    odds = np.where(readings.suspect, _SUSPECT_ODDS, 1.0) * np.ones_like(modelled)
    return [
        (1 - readings.sign_doubt) * by_size * same_sign,
        readings.sign_doubt * by_size * ~same_sign,
        _DEAD * _normal(current, _NOISE_A) * odds,
        _CLIPPED * anything * odds * (np.abs(modelled) > np.abs(current)),
        _WILD * anything * odds,
    ]


def _error_a(readings: Readings, field: Floats) -> Floats:
    greatest_a = np.linalg.norm(field, axis=-1, keepdims=True) * np.linalg.norm(readings.sensitivity, axis=1)
    modelled = field @ readings.sensitivity.T
    return np.asarray(
        np.sqrt(_NOISE_A**2 + (_GAIN_ERROR * modelled) ** 2 + (_BEARING_ERROR * greatest_a) ** 2)
    )


def _normal(value: Floats, deviation: Floats | float) -> Floats:
    return np.asarray(np.exp(-0.5 * (value / deviation) ** 2) / (deviation * math.sqrt(2 * math.pi)))


def _spans_both_directions(sensitivity: Floats) -> bool:
    if len(sensitivity) < 2:
        return False
    axes = sensitivity / np.linalg.norm(sensitivity, axis=1, keepdims=True)
    most, least = np.linalg.svd(axes, compute_uv=False)
    return bool(least >= _LEAST_SPREAD * most)
