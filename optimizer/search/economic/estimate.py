"""A quick estimate of what a topology, and each one a single switching away, would cost.

GIC is exact. Flows are linear around one AC solution, the anchor, and its prices turn overloads, room and
reactive losses into dollars. The estimate only ranks: every topology is judged in AC.
"""

from dataclasses import dataclass

import numpy as np

from optimizer.formulation.costs import running_cost
from optimizer.formulation.economic import EconomicProblem, best_response
from optimizer.model.arrays import NONE, Bools, Floats, Ints
from optimizer.physics.gic import Circuit, worst
from optimizer.physics.gic_switching import GicSwitching
from optimizer.physics.linear_flows import LinearFlows
from optimizer.physics.topology import Topology
from optimizer.recovery.dispatch import Dispatch, branch_prices, bus_prices
from optimizer.search.walk import Neighbourhood

_MOST_MOVES = 240  # on a larger grid, only those that bear most on what is stressed are looked at
_MOST_HOT = 40


@dataclass(frozen=True, eq=False)
class Tariff:
    """What the anchor's own prices do not show: the cost of limits that bind in other topologies."""

    overload: Floats  # by branch, $ per unit of power past its limit
    reactive: Floats  # by bus, $ per Mvar


class SupplyCurve:
    """What generation costs on a copper plate, for any set of running units, from a table of prices."""

    def __init__(self, problem: EconomicProblem) -> None:
        ends = [
            running_cost(problem.grid, p)[1][problem.available] for p in (problem.p_min_mw, problem.p_max_mw)
        ]
        marks = np.quantile(np.concatenate([[0.0], *ends]), np.linspace(0, 1, 40))
        self.prices = np.unique(
            np.concatenate([marks, np.linspace(marks[0], marks[-1], 40), [problem.prices.shed]])
        )
        self.prices = self.prices[self.prices <= problem.prices.shed]
        # Price x unit: the best output, and the net cost of running rather than stopping.
        self.output_mw, self.net = best_response(
            problem, self.prices[:, None] + np.zeros(len(problem.available))
        )


class EconomicEstimator:
    """A topology is a flag for each branch: whether it is closed."""

    def __init__(
        self,
        problem: EconomicProblem,
        supply: SupplyCurve,
        switching: GicSwitching,
        anchor: Dispatch,
        floor: float,
        tariff: Tariff,
        rng: np.random.Generator,
    ) -> None:
        grid, point, gen = problem.grid, anchor.solution.point, problem.grid.generators
        self.problem, self.anchor, self._supply, self._switching = problem, anchor, supply, switching
        self._tariff, self._rng = tariff, rng
        count, base, was_live = len(grid.branches), grid.base_mva, anchor.topology.live
        self._most_gain = min(max(anchor.cost - floor, 0.0), abs(anchor.cost))
        price, reactive_price = bus_prices(problem, anchor.solution)
        self._served_mw = np.where(was_live, problem.load_mw - point.shed_mw, problem.load_mw)
        self._loss_mw = point.p_mw.sum() - self._served_mw @ was_live
        self._shed_cost = problem.prices.shed * (
            np.abs(self._served_mw) + np.abs(problem.load_mvar - point.shed_mvar * was_live)
        )
        level = np.argmax(supply.net @ point.in_service + supply.prices * point.p_mw.sum())
        self._p_mw = np.where(point.in_service, point.p_mw, supply.output_mw[level])
        self._loss_price = (
            max(float(np.median(np.abs(price[was_live]))), 0.0) * base * np.maximum(grid.branches.r, 0)
        )
        self._gic_price = reactive_price[grid.transformers.high_bus] * grid.mvar_per_amp
        beyond = np.append(grid.branches.from_bus + grid.branches.to_bus, 0)[grid.step_up] - gen.bus
        self._high_side = np.where(grid.step_up == NONE, gen.bus, beyond)
        self._reactive_worth = reactive_price[gen.bus] * point.q_mvar

        self.room_price = branch_prices(problem, anchor) * base
        binding = self.room_price > 1e-3 * problem.typical_price * base
        self.room_price *= binding
        self.behind = np.full(count + 1, NONE)
        self.behind[grid.step_up[problem.available]] = np.flatnonzero(problem.available)
        self.behind = self.behind[:count]
        margin = np.maximum(
            supply.prices[level] - running_cost(grid, self._p_mw - 1e-3)[1], 0.05 * problem.typical_price
        )
        self.step_up_price = np.append(margin, 0.0)[self.behind] * base

        power = anchor.solution.power.reshape(2, -1)
        larger = np.where(np.abs(power[0]) >= np.abs(power[1]), power[0], -power[1])
        self._offset = (
            (larger.real - self._flows(anchor.topology).flow) * anchor.topology.on * (self.behind == NONE)
        )
        # Reactive flow is free to go elsewhere until a limit binds.
        self._q_squared = (larger.imag * np.where(binding, 1.0, 0.5 * (self.behind == NONE))) ** 2
        high = grid.transformers.high_bus
        self._voltage = np.where(
            binding[grid.transformers.branch], point.vm_pu[high], problem.limits.vm_max[high]
        )

    def _injection(self, running: Bools) -> Floats:
        grid = self.problem.grid
        return (grid.by_bus(self._p_mw * running) - self._served_mw) / grid.base_mva

    def _flows(self, topology: Topology) -> LinearFlows:
        problem = self.problem
        free = np.minimum(problem.p_max_mw - self._p_mw, self._p_mw - problem.p_min_mw) + 0.1 * (
            problem.p_max_mw - problem.p_min_mw
        )
        pickup = problem.grid.by_bus(np.maximum(free, 0) * topology.running)
        return LinearFlows(problem.grid, topology, self._injection(topology.running), pickup, problem.load_mw)

    def permitted(self, switches: Bools) -> Bools | None:
        return None if (topology := self.problem.permitted(switches)) is None else topology.closed

    def scan(self, switches: Bools) -> Neighbourhood:
        problem, grid, tariff, topology = (
            self.problem,
            self.problem.grid,
            self._tariff,
            self.problem.topology(switches),
        )
        circuit, flows = Circuit(grid, topology.closed, topology.running), self._flows(topology)
        moves = self._moves(topology, circuit, flows)
        rows, closing = grid.transformers.branch, ~topology.closed[moves]

        now, after = self._switching.after(circuit, moves)
        energised = topology.on[rows, None] != (rows[:, None] == np.append(NONE, moves))
        gic_a = worst(np.concatenate([now[:, None], after], axis=1)) * energised
        flow = np.column_stack([flows.flow, flows.after(moves, self._injection(problem.available))])
        on = topology.on[:, None] != (np.arange(len(flow))[:, None] == np.append(NONE, moves))
        square = ((flow + self._offset[:, None]) ** 2 + self._q_squared[:, None]) * on
        limit = np.repeat(np.minimum(problem.limits.rate, 1e6)[:, None], flow.shape[1], axis=1)
        limit[rows] = np.minimum(limit[rows], problem.allowed_current(gic_a) * self._voltage[:, None])
        over = np.sqrt(square) - limit
        # Past its limit a branch costs at least its price at the anchor, and only one that binds there
        # gains from room.
        priced = np.maximum(
            self.room_price, np.where(self.behind == NONE, tariff.overload, self.step_up_price)
        )
        gain = self.room_price @ (np.maximum(-over, 0) * on) + self._gic_price @ (
            self.anchor.gic_a[:, None] - gic_a
        )
        cost = priced @ np.maximum(over, 0) + self._loss_price @ square
        cost -= np.where(gain > 0, gain * self._most_gain / (np.abs(gain) + self._most_gain + 1e-9), gain)

        b, scarcity = grid.branches, tariff.reactive
        along = (scarcity[b.from_bus] + scarcity[b.to_bus]) / 2 * grid.base_mva
        cost += (along * b.x) @ square - (along * b.charging) @ on
        cost += (scarcity[grid.transformers.high_bus] * grid.mvar_per_amp) @ gic_a
        cost += self._supply_cost(topology, flows, moves, closing, scarcity)
        return Neighbourhood(moves, cost, np.maximum(gic_a / problem.curves.cutoff_a[:, None] - 1, 0))

    def _supply_cost(
        self, topology: Topology, flows: LinearFlows, moves: Ints, closing: Bools, scarcity: Floats
    ) -> Floats:
        """Generation and the load that is cut off, for each column."""
        grid, supply, live = self.problem.grid, self._supply, topology.live
        f, t = grid.branches.from_bus[moves], grid.branches.to_bus[moves]
        revives = closing & (live[f] != live[t])

        def change(by_bus: Floats) -> Floats:
            return np.append(0.0, revives * by_bus[np.where(live[f], t, f)] - flows.beyond(by_bus)[moves])

        demand = self._served_mw @ live + self._loss_mw + change(self._served_mw)
        unit = np.append(NONE, self.behind[moves])
        sign = np.append(0.0, np.where(closing, 1.0, -1.0)) * (unit != NONE)
        net = np.column_stack([supply.net, np.zeros(len(supply.prices))])
        table = (
            (supply.net @ topology.running)[:, None] + net[:, unit] * sign + supply.prices[:, None] * demand
        )
        by_unit = self._reactive_worth + scarcity[self._high_side] * grid.generators.q_max_mvar
        worth = by_unit @ topology.running + np.append(by_unit, 0.0)[unit] * sign
        # A move that strands other units is never cheap.
        units = grid.by_bus(self._p_mw * topology.running)
        stranded = np.append(0.0, flows.beyond(units)[moves]) * (unit == NONE) * self.problem.typical_price
        return np.asarray(
            table.max(axis=0) + self._shed_cost @ ~live - change(self._shed_cost) - worth + stranded
        )

    def _moves(self, topology: Topology, circuit: Circuit, flows: LinearFlows) -> Ints:
        """Every permitted switching, or on a large grid those that bear most on what is stressed."""
        problem, b, rng = self.problem, self.problem.grid.branches, self._rng
        changed = topology.closed != problem.state.closed
        allowed = problem.switchable & (topology.live[b.from_bus] | topology.live[b.to_bus])
        if allowed.sum() <= _MOST_MOVES:
            return np.flatnonzero(allowed)
        stress = worst(circuit.signed_gic(problem.exposure.volts)) / problem.curves.cutoff_a
        hot = (stress > 0.6) & (stress >= np.sort(stress)[-min(_MOST_HOT, len(stress))])
        tight = np.abs(flows.flow + self._offset) > problem.limits.rate
        own = np.zeros(len(b))
        own[problem.grid.transformers.branch] = stress
        chosen = np.zeros(len(b), dtype=bool)
        for score, share in (
            (self._switching.influence(circuit, 1.0 * hot)[: len(b)], 0.4),
            (own, 0.15),
            (flows.influence(self.room_price + tight * problem.typical_price * problem.grid.base_mva), 0.2),
            (rng.random(len(b)) + changed, 0.1),
            (rng.random(len(b)) + (self.behind != NONE), 0.15),
        ):
            chosen[np.argsort(np.where(allowed & ~chosen, -score, np.inf))[: int(share * _MOST_MOVES)]] = True
        return np.flatnonzero(chosen & allowed)
