"""A quick estimate of the merit of a topology, and of each one a single switching away.

GIC is exact. Flows are linear around one corrected state, the anchor, whose prices turn overloads, room and
reactive losses into dollars. The estimate only ranks: every topology is judged by power flow.
"""

from collections.abc import Callable
from functools import partial
from operator import call

import numpy as np

from optimizer.correction.correct import Correction
from optimizer.formulation.limits import Kind
from optimizer.formulation.operator import OperatorProblem
from optimizer.model.arrays import NONE, Bools, Floats, Ints
from optimizer.model.heating import TransformerCurves
from optimizer.physics.gic import worst
from optimizer.physics.gic_switching import Update
from optimizer.physics.linear_flows import LinearFlows
from optimizer.search.operator.candidates import candidate_switches
from optimizer.search.operator.experience import Experience
from optimizer.search.operator.marginal_prices import MarginalPrices
from optimizer.search.operator.tableau import Tableau
from optimizer.search.walk import Neighbourhood

_CONTROLS_PER_OVERLOAD = 2
_WHOLE_OVERLOAD_PU = 0.05  # a smaller one is charged its controls in part
_MOST_ROOM = 0.3  # of a binding limit: room beyond this is worth nothing
_WATCHED_TRANSFORMERS, _WATCHED_BRANCHES = 250, 400  # on a large grid, the rest are taken not to matter
_RESIDUE = 1e-5  # of an opened edge's conductance: a part that it cuts off stays solvable through it
_CURVE_END = 0.998  # allows for the residue's error
_SHED_PER_MW = 1.3  # a load's Mvar are shed with it
_MVAR_KEPT_BY_A_UNIT = 0.5  # the rest can be moved elsewhere by its set-point, for little
_UNLIMITED_PU = 1e6


class OperatorEstimator:
    """A topology is a flag for each branch and each blocker: whether it differs from the start."""

    def __init__(
        self, problem: OperatorProblem, anchor: Correction, experience: Experience, rng: np.random.Generator
    ) -> None:
        grid, at, start, topology = problem.grid, anchor.evaluation, problem.start, problem.topology
        self._problem, self._experience, self._at, count = problem, experience, at, len(grid.branches)
        self._prices = prices = MarginalPrices(problem, anchor)
        self.anchor_switches = problem.flags(problem.switchings(at.state))
        load_mw = np.where(at.topology.live, at.state.load_mw, start.load_mw) * topology.live
        capacity = grid.by_bus(problem.judge.as_it_stands.flow.capacity_mw)
        flows = LinearFlows(
            grid, topology, (grid.by_bus(prices.p_mw) - load_mw) / grid.base_mva, capacity, load_mw
        )
        self._moves = candidate_switches(
            problem, anchor, self.anchor_switches, flows.influence(prices.room), rng
        )
        self._lines = np.where(self._moves < count, self._moves, NONE)
        self._is_step_up = prices.behind_step_ups(topology.running) > 0
        meshed = np.where(np.append(self._is_step_up, True)[self._lines], NONE, self._lines)

        # Three linear networks follow the switchings: GIC, MW, and what is cut off from supply.
        circuit = problem.judge.switching(start).circuit
        stopped = prices.behind_step_ups(prices.p_mw) / grid.base_mva
        shedding = problem.prices.shed * np.abs(load_mw) * _SHED_PER_MW
        lost = np.column_stack([topology.live, grid.by_bus(topology.running), shedding])
        links = partial(LinearFlows, grid, topology, 0 * load_mw, capacity, load_mw, alike=True)
        networks: list[Callable[[], Update]] = [
            lambda: problem.judge.gic_switching.for_sets(circuit, self._moves, _RESIDUE),
            lambda: flows.for_sets(self._lines, stopped, _RESIDUE),
            lambda: links().for_supply(meshed, lost, _RESIDUE),
        ]
        by_gic, by_flow, by_supply = problem.judge.threads.map(call, networks, len(grid.buses))
        self._fixed = prices.of_switches(self._moves, meshed, by_flow.coupling.diagonal())
        self._watch(by_gic, by_flow, by_supply)
        self._overload_price = (
            grid.base_mva * experience.overload_price(flows, self._rows) * (self._room_price == 0)
        )

        # What following the anchor's prices can save is at most what its moves and its harm cost.
        self._anchor_merit = anchor.merit - problem.price_of_excess(at)
        self._most_gain = max(
            self._anchor_merit - problem.prices.action * self.anchor_switches[:count].sum(), 1.0
        )
        self._at_anchor = self._terms()[0][:, :1]

    def permitted(self, switches: Bools) -> Bools:
        """What the policy forbids has an infinite estimate instead."""
        return switches

    def scan(self, switches: Bools) -> Neighbourhood:
        self._move_to(switches)
        terms, gic_a = self._terms()
        direct, priced = terms - self._at_anchor
        gain = np.maximum(-priced, 0)
        cost = (
            self._anchor_merit
            + direct
            + np.maximum(priced, 0)
            - gain * self._most_gain / (gain + self._most_gain)
        )
        lines, count = self._lines != NONE, len(self._problem.grid.branches)
        forbidden = switches[(self._moves + count) % (2 * count)]  # a blocker and its transformer's breaker
        forbidden |= lines & (np.count_nonzero(lines & self._switched) >= self._problem.policy.max_actions)
        cost[1:][forbidden & ~self._switched] = np.inf
        if (moved := self._switched != self.anchor_switches[self._moves]).sum() >= self._experience.reach:
            cost[1:][~moved] = np.inf
        excess = np.maximum(gic_a / self._curves.cutoff_a - _CURVE_END, 0) * ~self._excused
        return Neighbourhood(self._moves, cost, excess.T)

    def _watch(self, by_gic: Update, by_flow: Update, by_supply: Update) -> None:
        """Picks the transformers and branches that are stressed, or that one switching would stress."""
        problem, limits, at, prices = self._problem, self._problem.limits, self._at, self._prices
        ends, transformers = prices.solution.power.reshape(2, -1), problem.grid.transformers
        power = np.where(np.abs(ends[0]) >= np.abs(ends[1]), ends[0], -ends[1])
        normal = limits.ceilings(np.zeros(len(limits.rated))) - problem.margins
        most_mva = np.minimum(normal[limits.of_kind[Kind.MVA]] * limits.rate, _UNLIMITED_PU)
        own, swing = np.r_[transformers.branch, np.full(len(limits.implied), NONE)], _swing(by_gic)
        heat = (np.maximum(at.gic_a, worst(by_gic.now)) + swing / 2) / limits.curves.cutoff_a
        heat += np.append(prices.room, 0)[own] > 0
        self.transformers = hot = _first(_WATCHED_TRANSFORMERS, heat, prices.per_amp[1] * swing)
        mva, swing = np.abs(power), _swing(by_flow)
        dear = prices.per_square.sum(axis=0) * swing * (mva + swing)
        rows = _first(_WATCHED_BRANCHES, (mva + swing) / most_mva, (mva + swing / 3) / most_mva, dear)
        self._rows = rows = np.setdiff1d(
            np.r_[rows, np.flatnonzero(prices.room), own[hot], self._lines], [NONE]
        )

        self._tableaus = Tableau(by_gic, hot), Tableau(by_flow, rows), Tableau(by_supply, rows[:0])
        self._switched = np.zeros(len(self._moves), dtype=bool)
        self._move_to(self.anchor_switches)
        self._offset = (power.real[rows] - self._tableaus[1].outputs()[0, 0]) * at.topology.on[rows]
        self._q_squared = (power.imag * np.where(self._is_step_up, _MVAR_KEPT_BY_A_UNIT, 1.0))[rows] ** 2
        self._toggles = np.append(NONE, self._lines)[:, None] == rows
        self._most_mva, self._room_price = most_mva[rows], prices.room[rows]
        self._curves = TransformerCurves(tuple(limits.curves.curves[t] for t in hot))
        self._excused, self._with_branch = problem.judge.excused[hot], np.flatnonzero(own[hot] != NONE)
        rated, vm = hot[self._with_branch], np.where(at.topology.live, prices.solution.vm_pu, 1.0)
        self._own_rows = np.searchsorted(rows, own[rated])
        self._most_share = normal[limits.of_kind[Kind.HEATING]][rated] - 1
        self._rated_mva = np.minimum(limits.rated[rated], _UNLIMITED_PU) * vm[transformers.high_bus[rated]]
        self._least_output = (
            prices.behind_step_ups(problem.switchable.p_min_mw)[own[rated]] / problem.grid.base_mva
        )

    def _move_to(self, switches: Bools) -> None:
        for switch in np.flatnonzero(switches[self._moves] != self._switched).tolist():
            self._switched[switch] ^= True
            for tableau in self._tableaus:
                tableau.toggle(switch)

    def _terms(self) -> tuple[Floats, Floats]:
        """By column: the direct costs and those at the anchor's prices; and each transformer's GIC."""
        problem, prices, switched, rows, own = (
            self._problem,
            self._prices,
            self._switched,
            self._rows,
            self._own_rows,
        )
        by_gic, by_flow, by_supply = self._tableaus
        on = problem.start.closed[rows] ^ self._toggles[1:][switched].any(axis=0) ^ self._toggles
        signed = by_gic.outputs() ** 2
        gic_a = np.sqrt((signed[0::2] + signed[1::2]).max(axis=0))
        gic_a[:, self._with_branch] *= on[:, own]
        square = ((by_flow.outputs()[0] + self._offset) ** 2 + self._q_squared) * on
        terms = prices.per_square[:, rows] @ square.T + prices.in_service[:, rows] @ on.T
        terms += prices.per_amp[:, self.transformers] @ gic_a.T

        size, binding = np.sqrt(square), np.flatnonzero(self._room_price)
        heat = (self._curves.derated(gic_a.T).T[:, self._with_branch] + self._most_share) * self._rated_mva
        over = size - self._most_mva
        over[:, own] = np.maximum(over[:, own], size[:, own] - heat)
        terms[1] += (
            np.maximum(over[:, binding], -_MOST_ROOM * self._most_mva[binding]) @ self._room_price[binding]
        )
        past = np.maximum(over, 0, out=over)
        each_overload = (
            _CONTROLS_PER_OVERLOAD * problem.prices.control / _WHOLE_OVERLOAD_PU * (self._overload_price > 0)
        )
        terms[0] += past @ self._overload_price + np.minimum(past, _WHOLE_OVERLOAD_PU) @ each_overload
        stuck = np.maximum(self._least_output - heat, 0) * on[:, own]
        terms[0] += problem.harm_price * problem.grid.base_mva * stuck.sum(axis=1)
        terms[0] += problem.price_of_excusing((gic_a - _CURVE_END * self._curves.cutoff_a)[:, self._excused])

        buses, units, load = _RESIDUE * by_supply.currents(np.flatnonzero(switched))
        terms[0] += np.where(units > 0.5, np.inf, load * (buses > 0.5))
        each = self._fixed + np.outer([1, 0], self._experience.surprise[self._moves])
        terms += (each @ switched)[:, None]
        terms[:, 1:] += np.where(switched, -each, each)
        return terms, gic_a


def _swing(update: Update) -> Floats:
    """By output: about the most that one switching changes it by."""
    extra = np.abs(update.drops).max(axis=1) / np.abs(update.coupling.diagonal())
    return np.asarray((np.abs(update.response) * extra).max(axis=1, initial=0.0))


def _first(count: int, *scores: Floats) -> Ints:
    """The rows that rank highest by any of the scores."""
    ranks = np.min([np.argsort(np.argsort(-score)) for score in scores], axis=0)
    return np.sort(np.argsort(ranks, kind="stable")[:count])
