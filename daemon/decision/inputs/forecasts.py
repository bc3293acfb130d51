"""Forecast fields, and the planning field that the storm outlook calls for."""

from collections.abc import Hashable
from datetime import datetime, timedelta

from adapters.messages.advice import Basis
from adapters.messages.field import FieldMessage
from adapters.swpc.outlook import Level, Outlook
from adapters.swpc.settings import OutlookSettings
from daemon.decision.settings import AdviceSettings
from optimizer.errors import InputError
from optimizer.model.field import Field, Uniform

Sourced = tuple[Basis, Field]

_MOST_FORECASTS = 2000  # bounds the memory that a faulty sender can take


def level_field(level: Level, levels: OutlookSettings, settings: AdviceSettings) -> Field:
    return Field(Uniform(levels.planning_v_per_km(level), 0.0), any_direction=True, scale=settings.margin)


class Forecasts:
    def __init__(self, settings: AdviceSettings, levels: OutlookSettings) -> None:
        self._horizon = timedelta(seconds=settings.horizon_seconds)
        self._levels = levels
        self._fields = {level: level_field(level, levels, settings) for level in Level}
        self._forecasts: dict[tuple[str | None, Hashable], Sourced] = {}
        self._storm: Basis | None = None  # the last that was called, until an outlook is known to be below it
        self.outlook: Outlook | None = None

    def take(self, message: FieldMessage, field: Field, key: str | None, now: datetime) -> None:
        """`field` is the message's, as it is planned for."""
        basis = Basis(
            kind="forecast",
            time=message.time,
            peak_v_per_km=field.peak_v_per_km,
            valid_from=message.valid_from or message.time,
            valid_until=message.valid_until,
        )
        if _is_over(basis, now):
            return
        place = (key, (basis, field.pattern if isinstance(field.pattern, Uniform) else None))
        if place not in self._forecasts and len(self._forecasts) >= _MOST_FORECASTS:
            self.expire(now)
            if len(self._forecasts) >= _MOST_FORECASTS:
                raise InputError(f"{_MOST_FORECASTS:,} forecasts have yet to end; that is the limit")
        self._forecasts.setdefault(place, (basis, field))

    def withdraw(self, key: str) -> None:
        self._forecasts = {place: kept for place, kept in self._forecasts.items() if place[0] != key}

    def expire(self, now: datetime) -> None:
        self._forecasts = {
            place: kept for place, kept in self._forecasts.items() if not _is_over(kept[0], now)
        }

    def take_outlook(self, outlook: Outlook, now: datetime) -> None:
        if self.outlook is None or outlook.time >= self.outlook.time:
            self.outlook = outlook
            self._outlook_storm(now)

    def recall(self, basis: Basis) -> None:
        """The storm behind an earlier advisory still stands if the feed has failed since."""
        if basis.level in Level.__members__ and (self._storm is None or basis.time > self._storm.time):
            self._storm = basis

    def in_force(self, now: datetime) -> list[Sourced]:
        forecasts = [
            (basis, field)
            for basis, field in self._forecasts.values()
            if not _is_over(basis, now) and (basis.valid_from or now) <= now + self._horizon
        ]
        if (storm := self._outlook_storm(now)) is not None:
            forecasts.append((storm, self._fields[Level(storm.level or "")]))
        return forecasts

    def storm_unresolved(self, now: datetime) -> bool:
        """Whether a storm was called, and the outlook has gone dark without saying that it is over."""
        return self._storm is not None and (self.outlook is None or self.outlook.at(now).level is None)

    def _outlook_storm(self, now: datetime) -> Basis | None:
        outlook, kept = self.outlook, self._storm
        standing = kept is not None and not _is_over(kept, now)
        if outlook is not None and (kept is None or outlook.time >= kept.time):
            window = outlook.storm(self._levels.threshold, now)
            # An outlook that lacks a product may raise the level, but not lower it.
            whole = outlook.complete and outlook.level is not None
            lowest = Level(kept.level or "") if kept and standing and not whole else Level.G0
            if window is not None and window.level >= lowest:
                self._storm = Basis(
                    kind="outlook",
                    time=outlook.time,
                    peak_v_per_km=self._fields[window.level].peak_v_per_km,
                    valid_from=window.valid_from,
                    valid_until=window.valid_until,
                    level=window.level.value,
                )
            elif outlook.level is not None and lowest <= outlook.level < self._levels.threshold:
                self._storm = None
        return None if self._storm is None or _is_over(self._storm, now) else self._storm


def _is_over(basis: Basis, now: datetime) -> bool:
    return basis.valid_until is None or basis.valid_until <= now


def together(sourced: list[Sourced]) -> tuple[tuple[Field, ...], tuple[Basis, ...]]:
    """The fields to plan for, and their sources. One that may turn covers every weaker uniform one."""
    uniform = [field for _, field in sourced if isinstance(field.pattern, Uniform)]
    cover = max(
        (field for field in uniform if field.any_direction), key=lambda f: f.peak_v_per_km, default=None
    )
    starts = [basis.valid_from for basis, _ in sourced if basis.kind == "forecast" and basis.valid_from]
    first_start = min(starts, default=None)
    fields: list[Field] = []
    sources = []
    for basis, field in sourced:
        is_uniform = isinstance(field.pattern, Uniform)
        if cover is None or field is cover or not is_uniform or field.peak_v_per_km > cover.peak_v_per_km:
            sources.append(basis.model_copy(update={"field": len(fields)}))
            fields.append(field)
        elif basis.kind != "forecast" or basis.valid_from == first_start:
            sources.append(basis.model_copy(update={"field": None}))
    return tuple(fields), tuple(sources)
