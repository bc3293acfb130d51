"""The transformers under the field as it really is: their hot spots, and their neutral meters."""

import math
from collections.abc import Mapping
from datetime import datetime

import numpy as np

from adapters.messages.advice import HotSpot, NeutralGic
from daemon.decision.inputs.meters import SAME_TIME, MeterScan
from daemon.decision.settings import AdviceSettings
from optimizer.model.arrays import Floats
from optimizer.model.field import Field
from optimizer.model.grid import Grid
from optimizer.physics.hotspot import Response

_HOT_SPOTS_SHOWN = 10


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
    independent: tuple[datetime, Field, Floats] | None,
    scan: MeterScan | None,
    settings: AdviceSettings,
) -> tuple[NeutralGic, ...]:
    """By size, because meters are wired with either sign.

    The model is `independent`, a field from another source with its neutral currents, if that is of the same
    time. Otherwise it is the field fitted to the meters themselves.
    """
    comparisons = []
    for row, equipment in enumerate(grid.transformer_ids):
        if equipment not in readings:
            continue
        time, measured = readings[equipment]
        fault = scan.faults.get(equipment) if scan else None
        size = abs(measured - (scan.offset_a.get(equipment, 0.0) if scan else 0.0))
        modelled, ceiling = None, False
        if independent is not None and abs(time - independent[0]) <= SAME_TIME:
            # With no direction the model gives only a ceiling, and a lower reading agrees with that.
            modelled, ceiling = float(independent[2][row]), independent[1].any_direction
        elif scan is not None and (fault or not scan.lone):
            modelled = scan.modelled_a.get(equipment)
        disagrees = False
        if modelled is not None:
            excess = size - abs(modelled)
            tolerance = max(
                settings.neutral_tolerance_a, settings.neutral_tolerance * max(size, abs(modelled))
            )
            unexplained = fault == "unexplained" and excess > settings.neutral_tolerance_a
            disagrees = unexplained or (excess if ceiling else abs(excess)) > tolerance
        comparisons.append(
            NeutralGic(
                equipment=equipment,
                name=grid.branches.name[grid.transformers.branch[row]],
                time=time,
                measured_a=measured,
                modelled_a=modelled,
                disagrees=disagrees,
                fault=fault,
            )
        )
    return tuple(comparisons)
