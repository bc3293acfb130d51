"""NERC TPL-007-4's two storms, and what each does to a grid."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from adapters.storms.record import Storm
from optimizer.model.arrays import Bools, Floats, Ints
from optimizer.model.field import Field
from optimizer.model.grid import Grid
from optimizer.model.heating import Heating
from optimizer.model.plan import Plan
from optimizer.model.policy import Policy
from optimizer.model.problem import Problem
from optimizer.model.state import GridState
from optimizer.physics.gic import Circuit, Exposure, implied_step_ups
from optimizer.physics.hotspot import Response
from optimizer.physics.lag import first_order_lag
from optimizer.planning.planner import Planner

COVERED_ABOVE_KV = 200
BEARINGS_DEG = np.arange(180.0)  # a reversed field gives the same effective GIC


@dataclass(frozen=True)
class StandardEvent:
    name: str
    reference_v_per_km: float  # at 60 degrees of geomagnetic latitude, on the Quebec earth
    screen_a: float  # per phase: from here up, a thermal assessment is owed


BENCHMARK, SUPPLEMENTAL = StandardEvent("benchmark", 8.0, 75.0), StandardEvent("supplemental", 12.0, 85.0)


def alpha_at(geomagnetic_latitude_deg: float) -> float:
    """The standard's scaling for latitude."""
    return min(max(0.001 * math.exp(0.115 * abs(geomagnetic_latitude_deg)), 0.1), 1.0)


def unit_gic_a(grid: Grid) -> Floats:
    """Transformer by (north, east): signed effective amps per phase at 1 V/km, as the case stands."""
    return Circuit.of(grid, GridState.of_case(grid)).signed_gic(Exposure(grid, [Field.uniform(1.0)]).volts)


def assumed_step_ups(grid: Grid) -> dict[str, float]:
    """By unit: the largest GIC at 1 V/km in each step-up above 200 kV that the case leaves out."""
    units, to_gic = implied_step_ups(grid)
    volts = Exposure(grid, [Field.uniform(1.0)]).volts
    gic_a = np.hypot(*(to_gic @ Circuit.of(grid, GridState.of_case(grid)).edge_currents(volts)).T)
    large = grid.buses.base_kv[grid.generators.bus[units]] > COVERED_ABOVE_KV
    return {grid.generator_ids[unit]: float(a) for unit, a in zip(units[large], gic_a[large], strict=True)}


def high_side_kv(grid: Grid) -> Floats:
    return grid.buses.base_kv[grid.transformers.high_bus]


def covered(grid: Grid) -> Bools:
    """Those with a grounded winding and a high side above 200 kV, or one whose voltage is not given."""
    kv = high_side_kv(grid)
    grounded = np.isin(np.arange(len(kv)), grid.windings.transformer)
    return np.asarray(grounded & ((kv > COVERED_ABOVE_KV) | (kv == 0)))


@dataclass(frozen=True, eq=False)
class Series:
    """Time by transformer screened in."""

    seconds: Floats
    gic_a: Floats  # signed
    hot_spot_c: Floats
    limit_c: Floats  # by transformer screened in


@dataclass(frozen=True, eq=False)
class Assessment:
    grid: Grid
    event: StandardEvent
    alpha: float
    beta: float
    unit_gic_a: Floats
    series: Series | None = None
    power_flow: Plan | None = None  # the empty list of steps, rechecked

    @property
    def v_per_km(self) -> float:
        return self.event.reference_v_per_km * self.alpha * self.beta

    @property
    def gic_a(self) -> Floats:
        """GIC is a E_north + b E_east, so its largest over all bearings is exactly |E| sqrt(a^2 + b^2)."""
        return np.asarray(self.v_per_km * np.hypot(*self.unit_gic_a.T))

    @property
    def bearing_deg(self) -> Floats:
        return np.asarray(np.degrees(np.arctan2(self.unit_gic_a[:, 1], self.unit_gic_a[:, 0])) % 180)

    @property
    def screened_in(self) -> Ints:
        """Rows of the transformers, the largest GIC first."""
        rows = np.argsort(-self.gic_a, kind="stable")
        return rows[(covered(self.grid) & (self.gic_a >= self.event.screen_a))[rows]]

    @property
    def mvar_by_bearing(self) -> Floats:
        """The whole grid's reactive loss at 1 pu, at each of BEARINGS_DEG."""
        angles = np.radians(BEARINGS_DEG)
        gic_a = self.v_per_km * self.unit_gic_a @ np.array([np.cos(angles), np.sin(angles)])
        return np.asarray(self.grid.mvar_per_amp @ np.abs(gic_a))

    def with_power_flow(self, planner: Planner, policy: Policy, heating: Heating) -> Self:
        state, fields = GridState.of_case(self.grid), (Field.uniform(self.v_per_km),)
        # An implied step-up past its curve is a finding here, whatever advice would make of it.
        policy = replace(policy, name="operator", n1="off", implied_step_ups="require")
        problem = Problem(self.grid, state, fields, policy, heating)
        return replace(self, power_flow=planner.recheck(problem, ()))

    def follow(self, waveform: Storm, response: Response) -> Series:
        """`waveform` is the standard's, before scaling. Each value lasts for the step that it ends."""
        rows = self.screened_in
        field = self.alpha * self.beta * np.column_stack([waveform.north_v_per_km, waveform.east_v_per_km])
        gic_a = field @ self.unit_gic_a[rows].T
        steps = np.diff(waveform.seconds)
        steps = np.r_[steps[0], steps]
        hot_spot_c = np.tile(response.oil_c[rows], (len(steps), 1))
        for seconds in np.unique(response.time_constant_seconds[rows]):
            alike = response.time_constant_seconds[rows] == seconds
            final_c = response.rise_c_per_a[rows][alike] * np.abs(gic_a[:, alike])
            hot_spot_c[:, alike] += first_order_lag(final_c, steps, seconds, np.zeros(alike.sum()))
        return Series(waveform.seconds, gic_a, hot_spot_c, response.limit_c[rows])
