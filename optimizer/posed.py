"""A problem as the solvers see it: what may move, within which limits, at what price."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from optimizer.model.arrays import NONE, Bools, Floats
from optimizer.model.grid import Grid
from optimizer.model.plan import OperatingPoint
from optimizer.model.prices import Prices, dearest_mw, regulation_mw
from optimizer.model.problem import Problem
from optimizer.physics.flows import Ends, end_power, high_ends
from optimizer.physics.gic import Circuit, Exposure, worst
from optimizer.physics.loading import high_side_current
from optimizer.physics.topology import conducting, main_island, running_units


@dataclass(frozen=True, eq=False)
class Limits:
    """The network's limits, in per unit and radians. Infinite means none."""

    vm_min: Floats
    vm_max: Floats
    rate: Floats  # by branch
    angle_min: Floats
    angle_max: Floats
    excess: Floats  # by transformer: current allowed on top of its curve's

    @classmethod
    def of(cls, grid: Grid) -> Self:
        b = grid.branches
        return cls(
            grid.buses.vm_min_pu,
            grid.buses.vm_max_pu,
            b.rate_mva / grid.base_mva,
            np.radians(np.where(np.isfinite(b.angle_min_deg), b.angle_min_deg, b.shift_deg - 30)),
            np.radians(np.where(np.isfinite(b.angle_max_deg), b.angle_max_deg, b.shift_deg + 30)),
            np.zeros(len(grid.transformers)),
        )

    def widened_to(self, grid: Grid, point: OperatingPoint) -> Self:
        """Each limit that the point breaks moves out to where the point is."""
        b, live = grid.branches, point.vm_pu > 0
        on = point.closed & live[b.from_bus] & live[b.to_bus]
        angle = np.radians(point.va_deg[b.from_bus] - point.va_deg[b.to_bus])
        rated = b.rate_mva[grid.transformers.branch] / grid.base_mva
        return replace(
            self,
            vm_min=np.where(live, np.minimum(self.vm_min, point.vm_pu), self.vm_min),
            vm_max=np.maximum(self.vm_max, point.vm_pu),
            rate=np.maximum(self.rate, np.abs(end_power(grid, point)).reshape(2, -1).max(axis=0)),
            angle_min=np.where(on, np.minimum(self.angle_min, angle), self.angle_min),
            angle_max=np.where(on, np.maximum(self.angle_max, angle), self.angle_max),
            excess=np.maximum(self.excess, high_side_current(grid, point) - rated),
        )


@dataclass(frozen=True, eq=False)
class Topology:
    closed: Bools
    live: Bools  # by bus
    on: Bools  # by branch: closed and live
    running: Bools  # by generator


class Posed:
    """`settled` is the grid as it stands; the operator policy measures moves and broken limits from it."""

    def __init__(self, problem: Problem, settled: OperatingPoint | None = None) -> None:
        grid, state, policy = problem.grid, problem.state, problem.policy
        gen = grid.generators
        self.problem, self.grid, self.state, self.settled = problem, grid, state, settled
        self.operator = policy.name == "operator"
        self.prices = Prices.of(grid, policy)
        self.typical_price = max(dearest_mw(grid), self.prices.redispatch, 1.0)
        self.curves = problem.heating.for_grid(grid)
        self.exposure = Exposure(grid, problem.fields)
        self.ends, self.high_end = Ends.of(grid), high_ends(grid)
        self.rated: Floats = grid.branches.rate_mva[grid.transformers.branch] / grid.base_mva
        self.limits = Limits.of(grid) if settled is None else Limits.of(grid).widened_to(grid, settled)

        self.live_at_start = main_island(grid, state, state.closed)
        self.load_mw: Floats = state.load_mw * self.live_at_start
        self.load_mvar: Floats = state.load_mvar * self.live_at_start
        self.available = running_units(grid, state, state.closed)
        measured = np.clip(state.p_mw, gen.p_min_mw, gen.p_max_mw) * self.available
        self.p_start_mw: Floats = measured if settled is None else settled.p_mw
        self.regulation_mw = regulation_mw(grid)
        self.doubtful_units = self._listed(state.doubtful, "gen")
        reach = np.where(self.doubtful_units, self.regulation_mw, gen.ramp_mw if self.operator else np.inf)
        self.p_min_mw: Floats = np.maximum(gen.p_min_mw, self.p_start_mw - reach)
        self.p_max_mw: Floats = np.maximum(np.minimum(gen.p_max_mw, self.p_start_mw + reach), self.p_min_mw)
        must_run = (np.abs(self.p_start_mw) > reach) | self.doubtful_units
        self.switchable = self._switchable(
            self.available & (must_run | self._listed(policy.never_switch, "gen"))
        )
        self.max_actions = policy.max_actions if self.operator else len(grid.branches)

    def _listed(self, ids: frozenset[str], kind: str) -> Bools:
        mask = np.zeros(len(self.grid.branches if kind == "branch" else self.grid.generators), dtype=bool)
        mask[[row for found, row in map(self.grid.find, ids) if found == kind]] = True
        return mask

    def _switchable(self, must_run: Bools) -> Bools:
        grid, state, policy = self.grid, self.state, self.problem.policy
        b = grid.branches
        ours = self._listed(state.opened_by_advice, "branch") & ~state.closed
        allowed = b.switchable & ~self._listed(policy.never_switch | state.doubtful, "branch")
        if policy.may_switch is not None:
            allowed &= self._listed(policy.may_switch | policy.may_close, "branch") | ours
        allowed &= state.closed | ours | self._listed(policy.may_close, "branch")
        allowed[grid.step_up[must_run & (grid.step_up != NONE)]] = False
        # Nothing is switched at a bus that is out of service, or in an island that was already cut off.
        cut_off = conducting(grid, state.closed) & ~self.live_at_start[b.from_bus]
        barred = ~grid.buses.in_service
        barred[b.from_bus[cut_off]] = barred[b.to_bus[cut_off]] = True
        return np.asarray(allowed & ~barred[b.from_bus] & ~barred[b.to_bus])

    def topology(self, closed: Bools) -> Topology:
        live = main_island(self.grid, self.state, closed)
        on = conducting(self.grid, closed) & live[self.grid.branches.from_bus]
        return Topology(closed, live, on, self.available & np.append(closed, True)[self.grid.step_up])

    def permitted(self, closed: Bools) -> Topology | None:
        """The topology with every bus that it cuts off isolated, or None if the policy forbids that."""
        b, first = self.grid.branches, self.topology(closed)
        stranded = conducting(self.grid, closed) & ~first.on
        stranded &= self.live_at_start[b.from_bus] | self.live_at_start[b.to_bus] | ~self.state.closed
        topology = self.topology(closed & ~stranded) if stranded.any() else first
        changed = topology.closed != self.state.closed
        if (changed & ~self.switchable).any() or changed.sum() > self.max_actions:
            return None
        return None if (topology.running & ~topology.live[self.grid.generators.bus]).any() else topology

    def signed_gic(self, topology: Topology) -> Floats:
        return Circuit(self.grid, topology.closed, topology.running).signed_gic(self.exposure.volts)

    def gic_a(self, topology: Topology) -> Floats:
        """Each energised transformer's worst; 0 for the others."""
        return np.asarray(worst(self.signed_gic(topology)) * topology.on[self.grid.transformers.branch])

    def allowed_current(self, gic_a: Floats, limits: Limits) -> Floats:
        """Per unit, by transformer on the first axis. The cutoff is judged apart."""
        rated = np.isfinite(self.rated)
        allowed = self.curves.derated(gic_a).T * np.where(rated, self.rated, 0.0) + limits.excess
        return np.asarray(np.where(rated, allowed, np.inf).T)

    def most_series_current(self) -> Floats:
        """Per unit, by branch: what its rating and its ends' voltage limits allow."""
        b, limits = self.grid.branches, self.limits
        near, far = limits.vm_max[b.from_bus] / b.tap, limits.vm_max[b.to_bus]
        by_rating = (
            limits.rate / np.maximum(limits.vm_min[b.to_bus], 1e-6)
            + np.abs(0.5j * b.charging + b.shunt_to) * far
        )
        return np.asarray(np.minimum(by_rating, (near + far) / np.hypot(b.r, b.x)))

    def least_branch_loss(self) -> Floats:
        """Per unit, by branch: 0, unless the case gives it a negative resistance or conductance."""
        b, highest = self.grid.branches, self.limits.vm_max
        ends = np.minimum(b.shunt_from.real, 0) * highest[b.from_bus] ** 2
        ends += np.minimum(b.shunt_to.real, 0) * highest[b.to_bus] ** 2
        return np.asarray(np.minimum(b.r, 0) * self.most_series_current() ** 2 + ends)

    def unit_cost(self, p_mw: Floats) -> Floats:
        """What each unit, on the last axis, costs while it runs at this output."""
        gen = self.grid.generators
        polynomial = (gen.cost_quadratic * p_mw + gen.cost_linear) * p_mw + gen.cost_constant
        moved = self.prices.redispatch * np.abs(p_mw - self.p_start_mw)
        return np.asarray(polynomial + self._highest_piece(p_mw)[0] + moved)

    def marginal_cost(self, p_mw: Floats) -> Floats:
        """A slope of `unit_cost` at this output."""
        gen = self.grid.generators
        moving = self.prices.redispatch * np.sign(p_mw - self.p_start_mw)
        return np.asarray(
            2 * gen.cost_quadratic * p_mw + gen.cost_linear + self._highest_piece(p_mw)[1] + moving
        )

    def _highest_piece(self, p_mw: Floats) -> tuple[Floats, Floats]:
        """The value and slope of each unit's piecewise cost; 0 for a unit that has none."""
        pieces = self.grid.cost_pieces
        value, slope = np.zeros((2, *p_mw.shape))
        if len(pieces.generator):
            lines = pieces.slope * p_mw[..., pieces.generator] + pieces.intercept
            value[..., pieces.generator] = slope[..., pieces.generator] = -np.inf
            np.maximum.at(value.T, pieces.generator, lines.T)
            on_top = np.where(lines == value[..., pieces.generator], pieces.slope, -np.inf)
            np.maximum.at(slope.T, pieces.generator, on_top.T)
        return value, slope

    def stopped_cost(self) -> Floats:
        """What each unit costs once stopped: under the operator policy, what it would at no output."""
        return self.unit_cost(np.zeros(len(self.grid.generators))) * (self.operator & self.available)

    def cost(self, point: OperatingPoint) -> float:
        units = np.where(point.in_service, self.unit_cost(point.p_mw), self.stopped_cost())
        shed = np.abs(point.shed_mw).sum() + np.abs(point.shed_mvar).sum()
        actions = np.count_nonzero(point.closed != self.state.closed)
        return float(units.sum() + self.prices.shed * shed + self.prices.action * actions)
