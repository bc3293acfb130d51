"""The paper's problem: the cheapest generation and shedding over every topology, with voltages free."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from optimizer.formulation.costs import running_cost
from optimizer.formulation.switchable import listed, switchable_branches
from optimizer.model.arrays import NONE, Bools, Floats
from optimizer.model.grid import Grid
from optimizer.model.plan import OperatingPoint
from optimizer.model.prices import Prices, dearest_mw, regulation_mw
from optimizer.model.problem import ASSUMED_ANGLE_LIMIT_DEG, Problem
from optimizer.physics.flows import Ends, high_ends
from optimizer.physics.gic import Circuit, Exposure, worst
from optimizer.physics.topology import Topology, components, conducting


@dataclass(frozen=True, eq=False)
class Ranges:
    """The network's limits, in per unit and radians. An infinite rate means none."""

    vm_min: Floats
    vm_max: Floats
    rate: Floats  # by branch
    angle_min: Floats
    angle_max: Floats

    @classmethod
    def of(cls, grid: Grid) -> Self:
        b, widest = grid.branches, ASSUMED_ANGLE_LIMIT_DEG
        return cls(
            grid.buses.vm_min_pu,
            grid.buses.vm_max_pu,
            b.rate_mva / grid.base_mva,
            np.radians(b.shift_deg + np.where(np.isfinite(b.angle_min_deg), b.angle_min_deg, -widest)),
            np.radians(b.shift_deg + np.where(np.isfinite(b.angle_max_deg), b.angle_max_deg, widest)),
        )


class EconomicProblem:
    """Minimise `cost` over the topologies that are `permitted`, and their AC operating points."""

    def __init__(self, problem: Problem) -> None:
        self.given, self.state = problem, problem.state
        self.grid = grid = problem.state.applied_to(problem.grid)
        state, gen = problem.state, grid.generators
        self.prices = Prices.of(grid, problem.policy)
        self.typical_price = max(dearest_mw(grid), 1.0)
        self.curves = problem.heating.for_grid(grid)
        self.exposure = Exposure(grid, problem.fields)
        self.ends, self.high_end, self.limits = Ends.of(grid), high_ends(grid), Ranges.of(grid)
        self.rated: Floats = self.limits.rate[grid.transformers.branch]

        self.start = Topology.of(grid, state)
        self.available = self.start.running
        self.load_mw: Floats = state.load_mw * self.start.live
        self.load_mvar: Floats = state.load_mvar * self.start.live
        self.p_start_mw: Floats = np.clip(state.p_mw, gen.p_min_mw, gen.p_max_mw) * self.available
        self.regulation_mw = regulation_mw(grid)
        reach = np.where(listed(grid, state.doubtful, "gen"), self.regulation_mw, np.inf)
        self.p_min_mw: Floats = np.maximum(gen.p_min_mw, self.p_start_mw - reach)
        self.p_max_mw: Floats = np.maximum(np.minimum(gen.p_max_mw, self.p_start_mw + reach), self.p_min_mw)
        self.switchable = switchable_branches(problem, self.start, np.zeros(len(gen), dtype=bool))

    def topology(self, closed: Bools) -> Topology:
        """Where an island splits, the part with the most load stays alive."""
        grid, b, start = self.grid, self.grid.branches, self.start
        on = conducting(grid, closed)
        part = components(len(grid.buses), b.from_bus[on], b.to_bus[on])
        weight = np.bincount(part, (np.abs(self.load_mw) + 1e-6) * start.live)[part]
        buses = np.lexsort((~grid.buses.is_reference, part, -weight))
        reference = buses[np.unique(start.island[buses], return_index=True)[1]][-start.islands :]
        number = np.full(len(grid.buses), NONE)
        number[part[reference]] = np.arange(len(reference))
        island, running = number[part], self.available & np.append(closed, True)[grid.step_up]
        return Topology(closed, on & (island[b.from_bus] != NONE), island, reference, running)

    def permitted(self, closed: Bools) -> Topology | None:
        """The topology with every bus that it cuts off isolated, or None if the policy forbids that."""
        b, first, was_live = self.grid.branches, self.topology(closed), self.start.live
        stranded = conducting(self.grid, closed) & ~first.on
        stranded &= was_live[b.from_bus] | was_live[b.to_bus] | ~self.state.closed
        topology = self.topology(closed & ~stranded) if stranded.any() else first
        if ((topology.closed != self.state.closed) & ~self.switchable).any():
            return None
        return None if (topology.running & ~topology.live[self.grid.generators.bus]).any() else topology

    def signed_gic(self, topology: Topology) -> Floats:
        return Circuit(self.grid, topology.closed, topology.running).signed_gic(self.exposure.volts)

    def gic_a(self, topology: Topology) -> Floats:
        """Each energised transformer's worst; 0 for the others."""
        return np.asarray(worst(self.signed_gic(topology)) * topology.on[self.grid.transformers.branch])

    def allowed_current(self, gic_a: Floats) -> Floats:
        """Per unit, by transformer on the first axis. The cutoff is judged apart."""
        rated = np.isfinite(self.rated)
        allowed = self.curves.derated(gic_a).T * np.where(rated, self.rated, 0.0)
        return np.asarray(np.where(rated, allowed, np.inf).T)

    def most_series_current(self) -> Floats:
        """Per unit, by branch: what its rating and its ends' voltage limits allow."""
        b, limits = self.grid.branches, self.limits
        near, far = limits.vm_max[b.from_bus] / b.tap, limits.vm_max[b.to_bus]
        by_rating = limits.rate / np.maximum(limits.vm_min[b.to_bus], 1e-6)
        by_rating += np.abs(0.5j * b.charging + b.shunt_to) * far
        return np.asarray(np.minimum(by_rating, (near + far) / np.hypot(b.r, b.x)))

    def least_branch_loss(self) -> Floats:
        """Per unit, by branch: 0, unless the case gives it a negative resistance or conductance."""
        b, highest = self.grid.branches, self.limits.vm_max
        ends = np.minimum(b.shunt_from.real, 0) * highest[b.from_bus] ** 2
        ends += np.minimum(b.shunt_to.real, 0) * highest[b.to_bus] ** 2
        return np.asarray(np.minimum(b.r, 0) * self.most_series_current() ** 2 + ends)

    def cost(self, point: OperatingPoint) -> float:
        shed = np.abs(point.shed_mw).sum() + np.abs(point.shed_mvar).sum()
        return float(running_cost(self.grid, point.p_mw)[0] @ point.in_service + self.prices.shed * shed)


def best_response(problem: EconomicProblem, price: Floats) -> tuple[Floats, Floats]:
    """Each running unit's best output at its price, and a proven floor on cost - price x output."""
    gen, pieces = problem.grid.generators, problem.grid.cost_pieces
    low, high = problem.p_min_mw.copy(), problem.p_max_mw.copy()
    reach = np.abs(gen.cost_linear) + 2 * gen.cost_quadratic * np.maximum(np.abs(low), np.abs(high))
    np.add.at(reach, pieces.generator, np.abs(pieces.slope))
    for _ in range(30):  # bisection on the slope of a convex function
        middle = (low + high) / 2
        falling = running_cost(problem.grid, middle)[1] < price
        low, high = np.where(falling, middle, low), np.where(falling, high, middle)
    error = (high - low) * (reach + np.abs(price))
    return low, running_cost(problem.grid, low)[0] - price * low - error
