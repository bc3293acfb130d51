"""What the transformers go through on one course of action, under the field as it was recorded."""

from dataclasses import dataclass

import numpy as np

from optimizer.model.arrays import Floats
from optimizer.model.field import Field, Uniform
from optimizer.model.grid import Grid
from optimizer.model.heating import Heating
from optimizer.model.plan import OperatingPoint
from optimizer.model.state import GridState
from optimizer.physics.gic import Circuit, Exposure
from optimizer.physics.hotspot import Response
from optimizer.physics.loading import transformer_loading
from optimizer.physics.power_flow import respond

_TOLERANCE = 1e-3  # per unit of voltage or of rated current: a plan may sit exactly on a limit
_NEGLIGIBLE = 0.1  # with all GIC under this share of its cutoff, the power flow with no field serves


@dataclass(frozen=True)
class Moment:
    """The worst over the transformers."""

    gic_a: float
    hot_spot_c: float
    past_curve: int


class Course:
    """Works out its own GIC and temperatures, so that the advisor does not mark its own work."""

    def __init__(self, grid: Grid, heating: Heating, response: Response) -> None:
        self._grid, self._response = grid, response
        self._curves = heating.for_grid(grid)
        self._volts = Exposure(grid, [Field.uniform(1.0)]).volts  # under 1 V/km north, and 1 V/km east
        self._temperature_c = response.oil_c
        size = len(grid.transformers)
        self._gic_per_v_per_km: Floats = np.zeros((size, 2))
        self._loading: Floats = np.zeros(size)
        self._voltage_limits: tuple[Floats, Floats] | None = None
        self.seconds_collapsed = self.seconds_outside_voltage_limits = 0.0
        self.peak_gic_a: Floats = np.zeros(size)
        self.peak_c = response.oil_c
        self.seconds_past_curve: Floats = np.zeros(size)
        self.seconds_past_limit: Floats = np.zeros(size)

    def operate(self, state: GridState, point: OperatingPoint | None) -> None:
        """`point` is the state's power flow with no field."""
        self._state, self._calm = state, point
        circuit = Circuit.of(self._grid, state)
        self._gic_per_v_per_km = circuit.signed_gic(self._volts)
        if self._voltage_limits is None and point is not None:
            # A voltage that is out of its limits before the storm is not the storm's doing.
            bus = self._grid.buses
            self._voltage_limits = (
                np.minimum(bus.vm_min_pu, point.vm_pu),
                np.maximum(bus.vm_max_pu, point.vm_pu),
            )

    def endure(self, north_v_per_km: float, east_v_per_km: float, seconds: float) -> Moment:
        gic_a = np.abs(self._gic_per_v_per_km @ [north_v_per_km, east_v_per_km])
        point = self._calm
        if (gic_a > _NEGLIGIBLE * self._curves.cutoff_a).any():
            point = respond(self._grid, self._state, Field(Uniform(north_v_per_km, east_v_per_km)))
        if point is None:
            self.seconds_collapsed += seconds
        else:
            self._loading = np.nan_to_num(transformer_loading(self._grid, point))
            self.seconds_outside_voltage_limits += seconds * self._breaks_a_voltage_limit(point)
        allowed = self._curves.allowed(gic_a)
        # An overload with no derating is not the storm's doing.
        past = (gic_a > self._curves.cutoff_a) | ((allowed < 1) & (self._loading > allowed + _TOLERANCE))
        self._temperature_c = self._response.after(self._temperature_c, gic_a, seconds)
        self.peak_gic_a = np.maximum(self.peak_gic_a, gic_a)
        self.peak_c = np.maximum(self.peak_c, self._temperature_c)
        self.seconds_past_curve += seconds * past
        self.seconds_past_limit += seconds * (self._temperature_c > self._response.limit_c)
        return Moment(float(gic_a.max()), float(self._temperature_c.max()), int(past.sum()))

    def _breaks_a_voltage_limit(self, point: OperatingPoint) -> bool:
        assert self._voltage_limits is not None
        low, high = self._voltage_limits
        outside = (point.vm_pu < low - _TOLERANCE) | (point.vm_pu > high + _TOLERANCE)
        return bool(outside[point.vm_pu > 0].any())
