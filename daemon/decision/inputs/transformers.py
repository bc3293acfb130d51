"""The transformers under the field as it really is: their hot spots, and their neutral meters."""

import math
from collections.abc import Mapping
from datetime import datetime

import numpy as np

from adapters.messages.advice import HotSpot, NeutralGic
from daemon.decision.settings import AdviceSettings
from optimizer.model.arrays import Floats
from optimizer.model.field import Field
from optimizer.model.grid import Grid
from optimizer.physics.hotspot import Response

_HOT_SPOTS_SHOWN = 10
_SAME_TIME_SECONDS = 120  # NOAA's maps are a minute apart, and a field changes within a few


class HotSpots:
    """Each GIC is taken to last until the next is known."""

    def __init__(self, grid: Grid, response: Response) -> None:
        self._grid = grid
        self._response = response
        self._temperature_c = response.oil_c
        self._time: datetime | None = None
        self.gic_a: Floats | None = None

    def change(self, gic_a: Floats, time: datetime) -> None:
        if (reached := self.temperature_c(time)) is not None:
            self._temperature_c = reached
        self.gic_a, self._time = gic_a, max(time, self._time or time)

    def temperature_c(self, now: datetime) -> Floats | None:
        if self.gic_a is None or self._time is None:
            return None
        return self._response.after(
            self._temperature_c, self.gic_a, max((now - self._time).total_seconds(), 0)
        )

    def worst(self, now: datetime, planning_gic_a: Floats) -> tuple[HotSpot, ...]:
        temperature_c, response = self.temperature_c(now), self._response
        if temperature_c is None or self.gic_a is None:
            return ()
        left = response.seconds_to_limit(temperature_c, self.gic_a)
        planned_left = response.seconds_to_limit(temperature_c, planning_gic_a)
        rows = np.lexsort((-self.gic_a, response.limit_c - temperature_c, planned_left, left))
        return tuple(
            HotSpot(
                equipment=self._grid.transformer_ids[row],
                name=self._grid.branches.name[self._grid.transformers.branch[row]],
                gic_a=self.gic_a[row],
                temperature_c=temperature_c[row],
                limit_c=response.limit_c[row],
                seconds_to_limit=_finite(left[row]),
                seconds_to_limit_at_planning_field=_finite(planned_left[row]),
            )
            for row in rows[:_HOT_SPOTS_SHOWN]
        )


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def compare_neutrals(
    grid: Grid,
    readings: Mapping[str, tuple[datetime, float]],
    observation: tuple[datetime, Field] | None,
    neutral_a: Floats | None,
    settings: AdviceSettings,
) -> tuple[NeutralGic, ...]:
    """By size, because meters are wired with either sign."""
    comparisons = []
    for row, equipment in enumerate(grid.transformer_ids):
        if equipment not in readings:
            continue
        time, measured = readings[equipment]
        modelled, disagrees = None, False
        if observation and neutral_a is not None and _at_same_time(time, observation[0]):
            modelled = float(neutral_a[row])
            excess = abs(measured) - abs(modelled)
            larger = max(abs(measured), abs(modelled))
            # With no direction the model gives only a ceiling, and a lower reading agrees with that.
            difference = excess if observation[1].any_direction else abs(excess)
            disagrees = difference > max(settings.neutral_tolerance_a, settings.neutral_tolerance * larger)
        name = grid.branches.name[grid.transformers.branch[row]]
        comparisons.append(
            NeutralGic(
                equipment=equipment,
                name=name,
                time=time,
                measured_a=measured,
                modelled_a=modelled,
                disagrees=disagrees,
            )
        )
    return tuple(comparisons)


def _at_same_time(one: datetime, other: datetime) -> bool:
    return abs((one - other).total_seconds()) <= _SAME_TIME_SECONDS
