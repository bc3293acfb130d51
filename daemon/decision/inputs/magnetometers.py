"""Live magnetometers as a source of the field: a causal filter for each station, and a map between them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import groupby

import numpy as np

from adapters.magnetometers.samples import without_fillers
from adapters.messages.magnetometer import MagnetometerSample
from daemon.decision.settings import AdviceSettings
from optimizer.errors import InputError
from optimizer.model.arrays import Floats
from optimizer.model.field import FieldMap, Uniform
from optimizer.model.grid import Grid
from optimizer.physics.earth import EarthFilter
from optimizer.physics.magnetogram import FROZEN_SECONDS, Magnetogram
from optimizer.physics.station_map import StationMap

_MEAN_SECONDS = 9.5  # faster samples are averaged to the 10 s step of NERC's benchmark waveform
_LONGEST_STEP_SECONDS = 150.0  # a mean over longer than this says too little of the peak within it
_PEAK_SECONDS = 60.0  # of a backlog, only the strongest mean of each such period is kept
_REPORTED = timedelta(hours=1)  # how long a fault that has been mended is still mentioned


@dataclass(frozen=True, eq=False)
class Station:
    earth: EarthFilter
    place_deg: tuple[float, float] | None = None  # latitude and longitude; needed where there are several


@dataclass(frozen=True, eq=False)
class StationField:
    time: datetime
    pattern: Uniform | FieldMap
    stations: tuple[str, ...]


class _Feed:
    """One station's samples on their way to becoming a field."""

    def __init__(self, station: Station) -> None:
        self.place_deg = station.place_deg
        self.waiting: dict[float, tuple[float | None, float | None]] = {}
        self.newest: tuple[float, Floats] | None = None  # the last mean: its time, and north and east
        self.faults: dict[str, float] = {}  # each kind's latest time
        self._magnetogram = Magnetogram(station.earth)
        self._last_seconds, self._last_nt, self._changed_seconds = -np.inf, np.full(2, np.nan), -np.inf
        self._integral, self._span_seconds = np.zeros(2), 0.0

    @property
    def frozen(self) -> bool:
        return bool(self._last_seconds >= self._changed_seconds + FROZEN_SECONDS > -np.inf)

    def means(self) -> list[tuple[float, Floats]]:
        """Converts what is waiting. A repeat, or a sample older than the last converted, is dropped."""
        times = sorted(seconds for seconds in self.waiting if seconds > self._last_seconds)
        rows = np.array([self._last_nt, *(self.waiting[seconds] for seconds in times)], dtype=float)
        b_nt = without_fillers(rows)[1:]
        self.waiting.clear()
        known = np.isfinite(b_nt).all(axis=1)
        seconds, b_nt = np.array(times)[known], b_nt[known]
        if not known.all():
            self.faults["gap"] = times[int(np.flatnonzero(~known)[-1])]
        if not len(seconds):
            return []
        changed = (b_nt != np.vstack([self._last_nt, b_nt[:-1]])).any(axis=1)
        self._changed_seconds = seconds[changed].max(initial=self._changed_seconds)
        self._last_seconds, self._last_nt = seconds[-1], b_nt[-1].copy()
        converted = self._magnetogram.extend(seconds, b_nt)
        self.faults |= {artefact.kind: artefact.seconds for artefact in converted.artefacts}
        means = []
        for end, step, field in zip(
            converted.seconds, converted.step_seconds, converted.field_v_per_km, strict=True
        ):
            self._integral, self._span_seconds = self._integral + step * field, self._span_seconds + step
            if step > _LONGEST_STEP_SECONDS:
                self.faults["gap"] = end
            elif self._span_seconds < _MEAN_SECONDS:
                continue
            elif end < self._changed_seconds + FROZEN_SECONDS:
                means.append((float(end), self._integral / self._span_seconds))
            self._integral, self._span_seconds = np.zeros(2), 0.0
        return means


class Magnetometers:
    def __init__(self, grid: Grid, stations: Mapping[str, Station], settings: AdviceSettings) -> None:
        self._feeds = {name.upper(): _Feed(station) for name, station in stations.items()}
        self._map = StationMap(grid)
        self._stale_seconds = settings.field_stale_seconds

    def take(self, samples: Iterable[MagnetometerSample]) -> None:
        """Keeps the samples of known stations, then refuses any other."""
        unknown = None
        for sample in samples:
            if (feed := self._feeds.get(sample.station.upper())) is None:
                unknown = sample.station
            else:
                feed.waiting[sample.time.timestamp()] = (sample.x_nt, sample.y_nt)
        if unknown is not None:
            raise InputError(
                f"there is no station {unknown} under [magnetometers.stations] in the configuration"
            )

    def fields(self) -> list[StationField]:
        """The peaks since the last call, and last of all the newest field."""
        means = sorted(
            ((*mean, name) for name, feed in self._feeds.items() if feed.waiting for mean in feed.means()),
            key=lambda mean: mean[0],
        )
        kept = {len(means) - 1}
        for _, period in groupby(range(len(means)), key=lambda at: means[at][0] // _PEAK_SECONDS):
            peaks = sorted(period, key=lambda at: float(np.hypot(*means[at][1])))
            kept |= set({means[at][2]: at for at in peaks}.values())
        fields, due = [], False
        for at, (seconds, field, name) in enumerate(means):
            self._feeds[name].newest = (seconds, field)
            due |= at in kept
            if due and (at + 1 == len(means) or means[at + 1][0] > seconds):
                fields.append(self._combined(seconds))
                due = False
        return fields

    def warnings(self, now: datetime) -> dict[str, str]:
        """By a key that lasts as long as the cause."""
        found = {}
        for name, feed in self._feeds.items():
            if feed.frozen:
                found[f"frozen:{name}"] = f"Magnetometer {name} has not changed for an hour, and is left out."
            elif feed.newest is None or now.timestamp() - feed.newest[0] > self._stale_seconds:
                found[f"silent:{name}"] = f"Magnetometer {name} gives no fresh data."
            for kind, seconds in feed.faults.items():
                if now - (time := datetime.fromtimestamp(seconds, UTC)) < _REPORTED:
                    done = "bridged" if kind == "gap" else "taken out"
                    found[f"{kind}:{name}"] = (
                        f"Magnetometer {name} had a {kind} at {time:%H:%M} UTC, now {done}."
                    )
        return found

    def _combined(self, seconds: float) -> StationField:
        near = {
            name: (feed.place_deg, *feed.newest)
            for name, feed in self._feeds.items()
            if feed.newest is not None and abs(feed.newest[0] - seconds) <= self._stale_seconds
        }
        places, times, fields = zip(*near.values(), strict=True)
        pattern = (
            Uniform(*fields[0].tolist())
            if len(near) == 1
            else self._map.between(np.array(places), np.array(fields))
        )
        return StationField(datetime.fromtimestamp(max(times), UTC), pattern, tuple(near))
