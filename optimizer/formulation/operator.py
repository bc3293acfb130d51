"""The operator's problem: the cheapest intervention that holds, or else the one that leaves least harm."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from optimizer.formulation.costs import intervention_cost
from optimizer.formulation.judge import NO_FIELD, Evaluation, Judge, Scenario, ScenarioResult
from optimizer.formulation.limits import Kind
from optimizer.formulation.switchable import Switchable
from optimizer.model.arrays import NONE, Bools, Floats
from optimizer.model.policy import TOLERANCE
from optimizer.model.prices import REGULATION_SHARE, Prices, dearest_mw
from optimizer.model.problem import Problem
from optimizer.model.state import GridState
from optimizer.physics.power_flow import Solution
from optimizer.physics.sensitivity import regulator_stiffness
from optimizer.physics.threads import Threads

Switchings = frozenset[int]
"""The switches that differ from the start: a branch's row, or that plus the number of branches for a blocker.
"""

COLLAPSE_MARGIN, COLLAPSE_GUARD = 0.05, 0.02  # shares of the field that a power flow should survive beyond it

# A guard is the part of a margin that moves aim for at any price. Their error may use up most of it.
GUARD_KEPT = 0.25
_GUARD_PU, _GUARD_SHARE = 0.0008, 0.003
_UNLISTED_SHARE = 0.0005  # of capacity: redispatch should balance to this, and not lean on the other units
# A whole margin is worth this many controls and, for each MVA of it, this many MW moved: less than a
# switching.
_CONTROLS_PER_MARGIN, _MW_MOVED_PER_MVA_OF_MARGIN = 2, 8
# What a broken limit costs, in MW shed. Each is far above what mending it usually takes, in the order of
# harm.
_MW_SHED_PER_MVA, _MW_SHED_PER_MVA_OF_HEAT, _MW_SHED_PER_PU, _MW_SHED_PER_AMP = 10, 20, 5e4, 100
_LOADS_SHED_PER_COLLAPSE = 50  # times the whole load, for all of the field
# Protecting an implied step-up is worth this many switchings, and one more for each so many amps.
_SWITCHINGS_PER_EXCUSE, _AMPS_PER_SWITCHING = 4, 50.0
_NO_FIELD_WEIGHT = 100  # steps must break nothing new before the storm has come


class OperatorProblem:
    """Minimise `cost` over the states that `Switchable` permits, such that the judge finds that they hold.

    The search works on `merit`: the cost, a modest price for margins not kept, and a steep one for limits.
    """

    def __init__(self, problem: Problem, as_it_stands: Solution, threads: Threads) -> None:
        self.given, self.grid, self.policy = problem, problem.grid, problem.policy
        self.start, self.topology = as_it_stands.flow.state, as_it_stands.flow.topology
        self.prices = Prices.of(problem.grid, problem.policy)
        self.judge = Judge(problem, as_it_stands, threads)
        self.limits = self.judge.limits
        self.switchable = Switchable(problem, self.topology, self.start.p_mw)
        self.scenarios = list(
            self.judge.scenarios
        )  # with the outages that must be survived, once they are known
        self.peak_v_per_km = max(field.peak_v_per_km for field in problem.fields)
        self.severity = 1.0  # scales the price of a limit broken in the storm
        self.mw_price = max(self.prices.redispatch, dearest_mw(self.grid), self.prices.control / 100, 1.0)
        self.harm_price = max(self.prices.shed, 50 * self.mw_price)

    @cached_property
    def doing_nothing(self) -> Evaluation:
        """With no steps, the units may follow the losses for as long as each is within its range."""
        found, gen, flow = self.judge.evaluate(self.start), self.grid.generators, self.judge.as_it_stands.flow
        sharing = np.flatnonzero(flow.capacity_mw)
        spare = np.zeros(len(self.limits))
        for kind, room in (
            (Kind.SURPLUS, self.start.p_mw - gen.p_min_mw),
            (Kind.SHORTFALL, gen.p_max_mw - self.start.p_mw),
        ):
            least = np.full(self.topology.islands, np.inf)
            np.minimum.at(least, flow.unit_island[sharing], room[sharing] / flow.capacity_mw[sharing])
            spare[self.limits.of_kind[kind]] = np.maximum(least, 0)
        implied = slice(len(self.grid.transformers), len(self.limits.rated))
        if self.policy.implied_step_ups == "prefer":
            # If they alone are at risk, steps must protect them, unless advice has already left them so.
            more_at_risk = found.reach < 1 or np.delete(found.room + spare, implied).min() < -TOLERANCE
            self.judge.excused[implied] = more_at_risk or bool(self.start.opened_by_advice)
            spare[implied] = np.inf if self.start.opened_by_advice else 0.0
        return replace(
            found, results={key: replace(r, room=r.room + spare) for key, r in found.results.items()}
        )

    @cached_property
    def stiffness(self) -> Floats:
        return regulator_stiffness(self.judge.as_it_stands)

    def switchings(self, state: GridState) -> Switchings:
        changed = np.r_[
            state.closed != self.start.closed, state.neutral_blocked != self.start.neutral_blocked
        ]
        return frozenset(np.flatnonzero(changed).tolist())

    def flags(self, switchings: Iterable[int]) -> Bools:
        flags = np.zeros(2 * len(self.grid.branches), dtype=bool)
        flags[list(switchings)] = True
        return flags

    def switched(self, switchings: Iterable[int], moves: GridState | None = None) -> GridState | None:
        """The state with these switchings and the other steps of `moves`; None if the policy forbids it.

        A unit whose step-up opens is unloaded, and a bus that is cut off has its load shed first.
        """
        start, count, toggled = self.start, len(self.grid.branches), self.flags(switchings)
        permitted = np.r_[self.switchable.branches, self.switchable.blockers]
        if (toggled & ~permitted).any() or toggled[:count].sum() > self.policy.max_actions:
            return None
        closed, blocked = np.split(toggled ^ np.r_[start.closed, start.neutral_blocked], 2)
        state = replace(moves or start, closed=closed, neutral_blocked=blocked)
        after, was, gen = self.judge.switching(state).topology, self.topology, self.grid.generators
        stopped = was.running & ~after.running
        cut_off = was.live & ~after.live
        stranded = stopped & np.append(state.closed, True)[self.grid.step_up]
        kept = cut_off & ~self.switchable.loads & ((start.load_mw != 0) | (start.load_mvar != 0))
        if (
            after.islands != was.islands
            or stranded.any()
            or kept.any()
            or (after.running & ~was.running).any()
        ):
            return None
        if (after.island[gen.bus] != was.island[gen.bus])[after.running].any():
            return None
        outside = (state.p_mw < self.switchable.p_min_mw) | (state.p_mw > self.switchable.p_max_mw)
        outside |= ~self.switchable.units
        idle = ~np.isin(gen.regulated_bus, gen.regulated_bus[after.running])
        return replace(
            state,
            p_mw=np.where(stopped, 0.0, np.where(outside, start.p_mw, state.p_mw)),
            v_set_pu=np.where(idle, start.v_set_pu, state.v_set_pu),
            load_mw=state.load_mw * ~cut_off,
            load_mvar=state.load_mvar * ~cut_off,
        )

    def cost(self, state: GridState) -> float:
        return intervention_cost(self.grid, self.prices, self.start, state)

    def shed_mw(self, state: GridState) -> float:
        return float((self.start.load_mw - state.load_mw).sum())

    def amps_past(self, gic_a: Floats) -> float:
        return float(np.maximum(gic_a - self.limits.curves.cutoff_a, 0) @ ~self.judge.excused)

    def price_of_excusing(self, amps_past: Floats) -> Floats:
        """For implied step-ups that are this far past their curves, on the last axis."""
        switchings = (
            _SWITCHINGS_PER_EXCUSE * np.minimum(amps_past, 1) + amps_past / _AMPS_PER_SWITCHING
        ).clip(0)
        return np.asarray(switchings.sum(axis=-1) * max(self.prices.action, self._control_price))

    def price_of_excess(self, evaluation: Evaluation) -> float:
        """The part of the merit that is for GIC past the ends of the curves."""
        gic = self.limits.of_kind[Kind.GIC]
        return float(self.severity * self.limit_price[gic] @ np.maximum(-evaluation.room[gic], 0))

    def merit(self, evaluation: Evaluation) -> float:
        calm, storms = evaluation.results[NO_FIELD], evaluation.room
        if calm.solution is None:
            return np.inf
        soft = self.margin_price * np.maximum(self.margins - storms, self.calm_margins - calm.room).clip(0)
        hard = (
            self.severity
            * self.limit_price
            * np.maximum(np.minimum(self.guards, GUARD_KEPT * self.guards) - storms, 0)
        )
        hard += _NO_FIELD_WEIGHT * self.limit_price * np.maximum(-TOLERANCE - calm.room, 0)
        collapse = max(map(self._collapse_charge, evaluation.results.values()))
        excuses = self.price_of_excusing((evaluation.gic_a - self.limits.curves.cutoff_a)[self.judge.excused])
        return self.cost(evaluation.state) + float(soft.sum() + hard.sum() + excuses) + collapse

    def _collapse_charge(self, result: ScenarioResult) -> float:
        soft, hard = (
            max(1 + margin - result.reach, 0) * result.lost
            for margin in (COLLAPSE_MARGIN, GUARD_KEPT * COLLAPSE_GUARD)
        )
        return soft * self.collapse_prices[0] + hard * self.collapse_prices[1]

    def price_of_breaking(self, scenario: Scenario) -> Floats:
        return self.limit_price * (_NO_FIELD_WEIGHT if scenario.field == NONE else self.severity)

    @cached_property
    def collapse_prices(self) -> tuple[float, float]:
        """For each share of the field short of the margin, and short of the guard."""
        whole_load = max(np.abs(self.start.load_mw).sum(), self.grid.base_mva)
        return (
            5 * self._control_price / COLLAPSE_MARGIN,
            _LOADS_SHED_PER_COLLAPSE * whole_load * self.harm_price,
        )

    @cached_property
    def _control_price(self) -> float:
        return max(self.prices.control, self.mw_price)

    @cached_property
    def _wanted(self) -> Floats:
        """By limit: the policy's margin."""
        limits, policy = self.limits, self.policy
        wanted = np.where(
            limits.is_voltage,
            max(policy.voltage_margin_pu, _GUARD_PU),
            max(policy.rating_margin, _GUARD_SHARE),
        )
        wanted[limits.is_balance] = REGULATION_SHARE / 5
        return wanted

    @cached_property
    def margins(self) -> Floats:
        """A margin alone is no reason to act: a limit that doing nothing meets need only keep its room."""
        room = self.doing_nothing.room
        return np.where(room >= -TOLERANCE, np.minimum(self._wanted, np.maximum(room, 0)), self._wanted)

    @cached_property
    def calm_margins(self) -> Floats:
        return np.where(self.limits.is_balance, REGULATION_SHARE - _UNLISTED_SHARE, self.margins)

    @cached_property
    def guards(self) -> Floats:
        guards = np.where(
            self.limits.is_voltage, _GUARD_PU, np.where(self.limits.is_balance, 2 * TOLERANCE, _GUARD_SHARE)
        )
        guards[self.limits.of_kind[Kind.GIC]] = -TOLERANCE
        return np.minimum(guards, self.margins)

    @cached_property
    def size_mva(self) -> Floats:
        """By limit: the MVA, or MW, that a value of 1 stands for."""
        limits, eq = self.limits, self.judge.as_it_stands.equations
        size = np.zeros(len(limits))
        size[limits.of_kind[Kind.HEATING]], size[limits.of_kind[Kind.MVA]] = limits.rated, limits.rate
        size[limits.is_balance] = np.tile(np.bincount(eq.island + 1, eq.capacity)[1:], 2)
        size[(limits.kind == Kind.LOW_ANGLE) | (limits.kind == Kind.HIGH_ANGLE)] = 10.0
        return np.asarray(np.minimum(size, 1e4) * self.grid.base_mva)

    @cached_property
    def margin_price(self) -> Floats:
        fixed = (
            _CONTROLS_PER_MARGIN
            * self._control_price
            / np.where(self.limits.is_balance, REGULATION_SHARE, self._wanted)
        )
        return np.asarray(fixed + _MW_MOVED_PER_MVA_OF_MARGIN * self.mw_price * self.size_mva)

    @cached_property
    def limit_price(self) -> Floats:
        limits = self.limits
        shed_mw = np.where(
            limits.is_voltage, _MW_SHED_PER_PU, _MW_SHED_PER_MVA * np.maximum(self.size_mva, 50)
        )
        shed_mw[limits.of_kind[Kind.HEATING]] *= _MW_SHED_PER_MVA_OF_HEAT / _MW_SHED_PER_MVA
        shed_mw[limits.of_kind[Kind.GIC]] = _MW_SHED_PER_AMP * limits.curves.cutoff_a
        shed_mw[limits.is_balance] /= _MW_SHED_PER_MVA / 2
        return np.asarray(shed_mw * self.harm_price)
