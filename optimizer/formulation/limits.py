"""The operator policy's limits as one vector: what each measures in a power flow, and its slopes.

Each entry is a value that must stay under a ceiling. Voltages are in per unit, angles in radians, and
flows, currents and GIC are shares of their ratings. A lower limit is written with both sides negated.
"""

from enum import IntEnum

import numpy as np
from scipy import sparse

from optimizer.model.arrays import NONE, Bools, Floats, Ints
from optimizer.model.grid import Grid
from optimizer.model.heating import Heating, TransformerCurves
from optimizer.model.policy import ALLOWANCE_PU, ALLOWANCE_SHARE, TOLERANCE
from optimizer.model.prices import REGULATION_SHARE
from optimizer.physics.flows import Ends, Flows, high_ends
from optimizer.physics.gic import implied_step_ups
from optimizer.physics.power_flow import Solution
from optimizer.physics.sensitivity import Sensitivity
from optimizer.physics.topology import Topology

EMERGENCY_VOLTAGE_PU = 0.05  # after an outage, each voltage limit widens by this much
_ABSENT = -1e3  # the value for dead equipment, under every ceiling


class Kind(IntEnum):
    GIC = 0  # by transformer, against the end of its heating curve
    HEATING = 1  # by transformer
    LOW_VOLTAGE = 2
    HIGH_VOLTAGE = 3
    MVA = 4
    LOW_ANGLE = 5
    HIGH_ANGLE = 6
    SURPLUS = 7  # by island: the share of their capacity that the units give up unasked
    SHORTFALL = 8  # or add


class Limits:
    """Transformers are the grid's own, followed by the step-ups that the case only implies.

    Those have no rating, so the end of the default curve is their only limit.
    """

    def __init__(self, grid: Grid, heating: Heating, as_it_stands: Solution) -> None:
        bus, b, base = grid.buses, grid.branches, grid.base_mva
        self.grid, self.high_end = grid, high_ends(grid)
        self.implied, implied_gic = implied_step_ups(grid)
        self.effective_gic = sparse.vstack([grid.effective_gic, implied_gic], format="csr")
        self.curves = TransformerCurves(
            heating.for_grid(grid).curves + heating.for_implied(len(self.implied)).curves
        )
        self.transformer_ids = grid.transformer_ids + tuple(grid.generator_ids[g] for g in self.implied)
        self.rate: Floats = b.rate_mva / base
        self.rated: Floats = np.r_[self.rate[grid.transformers.branch], np.full(len(self.implied), np.inf)]
        self._angled = np.flatnonzero(np.isfinite(b.angle_min_deg) | np.isfinite(b.angle_max_deg))
        islands = as_it_stands.flow.topology.islands
        ceilings = [
            np.ones(len(self.rated)),
            np.where(np.isfinite(self.rated), 1.0, np.inf),
            -bus.vm_min_pu,
            bus.vm_max_pu,
            np.where(np.isfinite(self.rate), 1.0, np.inf),
            -np.radians(b.angle_min_deg[self._angled]),
            np.radians(b.angle_max_deg[self._angled]),
            *np.full((2, islands), REGULATION_SHARE),
        ]
        sizes = [len(ceiling) for ceiling in ceilings]
        self.of_kind = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
        self.kind: Ints = np.repeat(np.arange(len(sizes)), sizes)
        self.row: Ints = np.concatenate([np.arange(size) for size in sizes])
        self.row[self.of_kind[Kind.LOW_ANGLE]] = self.row[self.of_kind[Kind.HIGH_ANGLE]] = self._angled
        self.is_voltage: Bools = np.isin(self.kind, (Kind.LOW_VOLTAGE, Kind.HIGH_VOLTAGE))
        self.is_balance: Bools = self.kind >= Kind.SURPLUS
        self.stated: Floats = np.concatenate(ceilings)

        values = self.values(as_it_stands, np.zeros(len(self.rated)))
        self.already_broken: Bools = values > self.stated + TOLERANCE
        allowance = np.where(self.is_voltage, ALLOWANCE_PU, ALLOWANCE_SHARE)
        self._normal = np.where(self.already_broken, values + allowance, self.stated)
        self.leeway: Floats = np.where(
            self.already_broken, values + allowance - np.minimum(self.stated, 1e9), 0.0
        )
        raised = np.where(np.isfinite(self.rate), b.emergency_mva / np.minimum(b.rate_mva, 1e12), np.inf)
        self._emergency = np.where(self.kind >= Kind.LOW_ANGLE, np.inf, self.stated)
        self._emergency[self.is_voltage] += EMERGENCY_VOLTAGE_PU
        self._emergency[self.of_kind[Kind.MVA]] = raised
        np.maximum(self._emergency, self._normal, out=self._emergency)

    def __len__(self) -> int:
        return len(self.kind)

    def energised(self, topology: Topology, before: Topology | None = None) -> Bools:
        """By transformer. One that was live `before` counts until it is opened, as GIC needs no supply."""
        on = topology.on if before is None else topology.on | (before.on & topology.closed)
        return np.concatenate([on[self.grid.transformers.branch], topology.running[self.implied]])

    def loading(self, solution: Solution) -> Floats:
        """By transformer: the share of rated current at the high side, or 0 with no rating."""
        current = (
            np.abs(solution.power[self.high_end]) / solution.x.magnitude[self.grid.transformers.high_bus]
        )
        return np.asarray(np.concatenate([current, np.zeros(len(self.implied))]) / self.rated)

    def transformer_label(self, row: int) -> str:
        if row < len(self.high_end):
            return self.grid.branch_label(int(self.grid.transformers.branch[row]))
        return f"the step-up of {self.transformer_ids[row]}"

    def ceilings(self, gic_a: Floats, *, emergency: bool = False) -> Floats:
        """One that is broken as the grid stands moves out to there. Heating follows each curve."""
        ceilings, share = (self._emergency if emergency else self._normal).copy(), self.curves.derated(gic_a)
        heating = ceilings[self.of_kind[Kind.HEATING]]
        heating += share - 1
        if emergency:
            heating[share == 1] = np.inf  # with no derating, the emergency rating is the only limit
        return ceilings

    def values(self, solution: Solution, gic_a: Floats) -> Floats:
        topology, b = solution.flow.topology, self.grid.branches
        apparent, vm, rows = np.abs(solution.power), solution.x.magnitude, self._angled
        turn = solution.x.angle[b.from_bus[rows]] - solution.x.angle[b.to_bus[rows]]
        angle = (turn - np.radians(b.shift_deg[rows]) + np.pi) % (2 * np.pi) - np.pi
        slack = np.zeros(self.of_kind[-1].stop - self.of_kind[-1].start)
        if len(slack) == topology.islands:
            slack = solution.x.slack
        return np.concatenate(
            [
                gic_a / self.curves.cutoff_a,
                self.loading(solution),
                np.where(topology.live, -vm, _ABSENT),
                np.where(topology.live, vm, _ABSENT),
                np.maximum(apparent[: len(b)], apparent[len(b) :]) / self.rate,
                np.where(topology.on[rows], -angle, _ABSENT),
                np.where(topology.on[rows], angle, _ABSENT),
                -slack,
                slack,
            ]
        )

    def slopes(self, solution: Solution, sensitivity: Sensitivity, limits: Ints) -> Floats:
        """Of these limits' values: by (P, Q) injected: bus x 2 x limit."""
        grid, b, x = self.grid, self.grid.branches, solution.x
        kind, row, column = self.kind[limits], self.row[limits], np.arange(len(limits))
        sign = np.where(np.isin(kind, (Kind.LOW_VOLTAGE, Kind.LOW_ANGLE, Kind.SURPLUS)), -1.0, 1.0)
        by_voltage, by_slack = (
            np.zeros((len(grid.buses), 2, len(limits))),
            np.zeros((len(x.slack), len(limits))),
        )

        at = self.is_voltage[limits]
        by_voltage[row[at], 1, column[at]] = sign[at]
        at = (kind == Kind.LOW_ANGLE) | (kind == Kind.HIGH_ANGLE)
        by_voltage[b.from_bus[row[at]], 0, column[at]] = sign[at]
        by_voltage[b.to_bus[row[at]], 0, column[at]] = -sign[at]
        at = self.is_balance[limits] & (row < len(x.slack))
        by_slack[row[at], column[at]] = sign[at]

        at = kind == Kind.MVA
        apparent = np.abs(solution.power[[row[at], row[at] + len(b)]])
        end = row[at] + len(b) * (apparent[1] > apparent[0])
        _add_apparent_power(by_voltage, solution, end, column[at], 1 / self.rate[row[at]])
        at = (kind == Kind.HEATING) & (row < len(self.high_end))
        end, high = self.high_end[row[at]], grid.transformers.high_bus[row[at]]
        scale = 1 / (self.rated[row[at]] * x.magnitude[high])
        _add_apparent_power(by_voltage, solution, end, column[at], scale)
        by_voltage[high, 1, column[at]] -= scale * np.abs(solution.power[end]) / x.magnitude[high]
        return sensitivity.by_injection(by_voltage, by_slack)

    def broken(self, room: Floats) -> Ints:
        """The limits with no room, in the order of harm."""
        found = np.flatnonzero(room < -TOLERANCE)
        return found[np.lexsort((room[found], self.kind[found]))]

    def equipment(self, limit: int) -> str:
        kind, row = self.kind[limit], int(self.row[limit])
        if kind <= Kind.HEATING:
            return self.transformer_ids[row]
        if self.is_balance[limit]:
            return ""
        return self.grid.bus_ids[row] if self.is_voltage[limit] else self.grid.branch_ids[row]

    def branch(self, limits: Ints) -> Ints:
        """The branch whose flow each of these limits is on, or NONE."""
        kind, row = self.kind[limits], self.row[limits]
        transformers = np.r_[self.grid.transformers.branch, np.full(len(self.implied) + 1, NONE)]
        heated = transformers[np.where(kind == Kind.HEATING, row, NONE)]
        return np.asarray(np.where(kind == Kind.MVA, row, heated))


def _add_apparent_power(
    by_voltage: Floats, solution: Solution, rows: Ints, column: Ints, scale: Floats
) -> None:
    """d|S| = (P dP + Q dQ) / |S| at these branch ends."""
    every = solution.flow.ends
    ends = Ends(every.near[rows], every.far[rows], every.own[rows], every.mutual[rows])
    flows = Flows(ends, solution.x.angle, solution.x.magnitude)
    dp, dq = flows.gradients()
    slope = scale * (flows.p * dp + flows.q * dq) / np.maximum(np.hypot(flows.p, flows.q), 1e-9)
    for place, (bus, part) in enumerate(((ends.near, 0), (ends.far, 0), (ends.near, 1), (ends.far, 1))):
        by_voltage[bus, part, column] += slope[place]
