"""The controls as one vector of moves from the start: units, set-points, loads shed, and shunts."""

from dataclasses import dataclass

import numpy as np

from optimizer.formulation.judge import Evaluation
from optimizer.formulation.operator import OperatorProblem
from optimizer.model.arrays import Floats
from optimizer.model.state import GridState
from optimizer.physics.power_flow import Solution

VOLTAGE_UNIT_PU = 0.01  # set-points move in these, and everything else in per unit, which scales the program
_VOLTAGE_DIGITS, _MW_DIGITS = 3, 1  # as finely as an operator can enter them
# The furthest that one round moves each kind, at a trust radius of 1.
_UNIT_STRIDE_MW, _VOLTAGE_STRIDE_PU, _SHED_STRIDE_MW = 600.0, 0.04, 200.0
_RETREAT_WHILE_REPAIRING = 0.25  # of the radius: until the limits are kept, moves are not given up fast
_SET_POINTS_PU = (0.801, 1.199)  # whatever a case allows, no regulator can be set 20% from nominal
_WIDEST_DEAD_ZONE_PU = 0.03
_SHUNTS_FROM_RADIUS = 0.2  # a shunt's block cannot be made smaller, so in a small region it stays put
_PAST_SATURATION = 1.2  # a set-point may aim this far past where its units are expected to reach their limit


@dataclass(frozen=True, eq=False)
class MoveLimits:
    """The trust region, by control."""

    now: Floats
    lowest: Floats
    highest: Floats
    dead_zone: Floats  # added to any change of a set-point whose units are at a Mvar limit
    gain: Floats  # by regulator: the reactive power for each pu, once past that


class Controls:
    def __init__(self, problem: OperatorProblem) -> None:
        grid, start, may, prices = problem.grid, problem.start, problem.switchable, problem.prices
        base, as_it_stands = grid.base_mva, problem.judge.as_it_stands
        self._problem, self._regulator = problem, as_it_stands.equations.unit_regulator
        self._units, self._loads, self._shunts = map(np.flatnonzero, (may.units, may.loads, may.shunts))
        movable = np.flatnonzero(may.set_points & as_it_stands.flow.regulating)
        self._regulators, first = np.unique(self._regulator[movable], return_index=True)
        self._leaders = movable[first]
        sizes = np.cumsum([0, *map(len, (self._units, self._regulators, self._loads, self._shunts))])
        self.units, self.set_points, self.shed, self.shunts = map(slice, sizes[:-1], sizes[1:])
        self._mvar_per_mw = start.load_mvar[self._loads] / start.load_mw[self._loads]
        self.settings = [
            (np.array(grid.shunts.settings_mvar[s]) - start.shunt_mvar[s]) / base for s in self._shunts
        ]
        self.settings = [np.union1d(each, [0.0]) for each in self.settings]

        held, self._set_pu = grid.generators.regulated_bus[self._leaders], start.v_set_pu[self._leaders]
        margin = problem.policy.voltage_margin_pu
        voltage_range = np.array([grid.buses.vm_min_pu[held] + margin, grid.buses.vm_max_pu[held] - margin])
        voltage_range = voltage_range.clip(*_SET_POINTS_PU)
        unit_range = np.array([may.p_min_mw, may.p_max_mw])[:, self._units] - start.p_mw[self._units]
        lowest, highest = np.hstack(
            [
                unit_range / base,
                (voltage_range - self._set_pu) / VOLTAGE_UNIT_PU,
                np.outer([0, 1], start.load_mw[self._loads]) / base,
                np.array([[each[0], each[-1]] for each in self.settings]).reshape(-1, 2).T,
            ]
        )
        self.lowest, self.highest = np.minimum(lowest, 0), np.maximum(highest, 0)
        self.price: Floats = np.zeros(sizes[-1])  # for each unit of a move
        self.price[self.units] = prices.redispatch * base
        self.price[self.shed] = prices.shed * base * (1 + np.abs(self._mvar_per_mw))
        self.stride = np.full(sizes[-1], np.inf)
        self.stride[self.units], self.stride[self.shed] = _UNIT_STRIDE_MW / base, _SHED_STRIDE_MW / base
        self.stride[self.set_points] = _VOLTAGE_STRIDE_PU / VOLTAGE_UNIT_PU

    def __len__(self) -> int:
        return len(self.price)

    def moves(self, state: GridState) -> Floats:
        start, base = self._problem.start, self._problem.grid.base_mva
        return np.concatenate(
            [
                (state.p_mw - start.p_mw)[self._units] / base,
                (state.v_set_pu - start.v_set_pu)[self._leaders] / VOLTAGE_UNIT_PU,
                (start.load_mw - state.load_mw)[self._loads] / base,
                (state.shunt_mvar - start.shunt_mvar)[self._shunts] / base,
            ]
        )

    def rounded_set_points(self, moves: Floats) -> Floats:
        move = moves[self.set_points] * VOLTAGE_UNIT_PU
        rounded = np.round(self._set_pu + move, _VOLTAGE_DIGITS) - self._set_pu
        return np.asarray(
            np.where(np.abs(move) < 0.5 * 10.0**-_VOLTAGE_DIGITS, 0.0, rounded) / VOLTAGE_UNIT_PU
        )

    def state(self, moves: Floats, switched: GridState) -> GridState:
        """`switched` with these moves, each rounded to a value that an operator can enter."""
        start, may, base = self._problem.start, self._problem.switchable, self._problem.grid.base_mva
        state, tick = switched.copy(), 10.0**-_MW_DIGITS

        def moved(rows: np.ndarray, was: Floats, by: Floats, lowest: Floats, highest: Floats) -> Floats:
            to = np.clip(np.round(was[rows] + by * base, _MW_DIGITS), lowest[rows], highest[rows])
            return np.asarray(np.where(np.abs(by * base) < tick / 2, was[rows], to))

        running = self._problem.judge.switching(switched).topology.running[self._units]
        state.p_mw[self._units] = running * moved(
            self._units, start.p_mw, moves[self.units], may.p_min_mw, may.p_max_mw
        )
        loads = self._loads
        state.load_mw[loads] = moved(
            loads, start.load_mw, -moves[self.shed], 0 * start.load_mw, start.load_mw
        )
        state.load_mvar[loads] = start.load_mvar[loads] * (state.load_mw[loads] / start.load_mw[loads])
        target = np.full(self._regulator.max(initial=0) + 1, np.nan)
        move = self.rounded_set_points(moves) * VOLTAGE_UNIT_PU
        target[self._regulators] = np.where(
            np.abs(move) > 1e-9, np.round(self._set_pu + move, _VOLTAGE_DIGITS), np.nan
        )
        state.v_set_pu[:] = np.where(
            np.isnan(target[self._regulator]), start.v_set_pu, target[self._regulator]
        )
        for shunt, move in zip(self._shunts, moves[self.shunts], strict=True):
            settings = (
                np.array([start.shunt_mvar[shunt], *self._problem.grid.shunts.settings_mvar[shunt]])
                if move
                else None
            )
            state.shunt_mvar[shunt] = (
                start.shunt_mvar[shunt]
                if settings is None
                else settings[np.abs(settings - settings[0] - move * base).argmin()]
            )
        return state

    def move_limits(self, at: Evaluation, radius: float, *, repairing: bool = False) -> MoveLimits:
        """How far from the present moves a linear model is believed."""
        now, topology, grid = self.moves(at.state), at.topology, self._problem.grid
        down = self.stride * max(radius, np.finfo(float).tiny)  # a shunt's stride is infinite
        up = down.copy()
        if repairing:
            down[now > 0] *= _RETREAT_WHILE_REPAIRING
            up[now < 0] *= _RETREAT_WHILE_REPAIRING
        falls, rises, dead_zone = self._set_point_room(at)
        down[self.set_points] = np.minimum(down[self.set_points], falls / VOLTAGE_UNIT_PU)
        up[self.set_points] = np.minimum(up[self.set_points], rises / VOLTAGE_UNIT_PU)
        jump = np.zeros(len(self))
        jump[self.set_points] = np.nan_to_num(dead_zone) / VOLTAGE_UNIT_PU
        free = np.concatenate(
            [
                topology.running[self._units],
                np.isin(self._regulators, self._regulator[topology.running]),
                topology.live[self._loads],
                topology.live[grid.shunts.bus[self._shunts]] & (radius >= _SHUNTS_FROM_RADIUS),
            ]
        )
        lowest = np.minimum(np.maximum(now - down, self.lowest - np.minimum(jump, 0)), now)
        highest = np.maximum(np.minimum(now + up, self.highest - np.maximum(jump, 0)), now)
        gain = np.zeros(len(self._problem.stiffness))
        gain[self._regulators] = self._problem.stiffness[self._regulators] * np.isfinite(dead_zone)
        return MoveLimits(now, np.where(free, lowest, now), np.where(free, highest, now), jump, gain)

    def _set_point_room(self, at: Evaluation) -> tuple[Floats, Floats, Floats]:
        """How far each set-point can fall and rise before its units reach or leave a Mvar limit.

        One that is at the same limit under every bearing may move the other way, and does nothing until it
        has crossed a dead zone. That is the third result, and NaN for the others.
        """
        which, tick = self._regulators, 10.0**-_VOLTAGE_DIGITS
        found = [s for result in at.results.values() if (s := result.solution or result.furthest)]
        side, level = (
            np.array([s.x.at_limit[which] for s in found]),
            np.array([s.x.level[which] for s in found]),
        )
        error = np.array(
            [(s.x.magnitude[s.equations.regulated_bus] - s.equations.set_point)[which] for s in found]
        )
        swing = _PAST_SATURATION * found[0].equations.reach[which] / self._problem.stiffness[which]
        falls = np.select([side == 0, side > 0], [swing * level, -error], np.inf) + tick
        rises = np.select([side == 0, side < 0], [swing * (1 - level), error], np.inf) + tick
        storms = slice(min(1, len(found) - 1), None)
        nearest = error[storms][np.abs(error[storms]).argmin(axis=0), np.arange(len(which))]
        stuck = (
            (side[storms] == side[-1]).all(axis=0)
            & (side[-1] != 0)
            & (np.abs(nearest) < _WIDEST_DEAD_ZONE_PU)
        )
        return (
            np.where(stuck, swing * (side[-1] > 0), falls[storms].min(axis=0)),
            np.where(stuck, swing * (side[-1] < 0), rises[storms].min(axis=0)),
            np.where(stuck, nearest, np.nan),
        )

    def slopes(self, solution: Solution, by_injection: Floats, by_set_point: Floats) -> Floats:
        """Quantity x control."""
        grid = self._problem.grid
        at_loads, shunt_bus = by_injection[self._loads], grid.shunts.bus[self._shunts]
        return np.vstack(
            [
                by_injection[grid.generators.bus[self._units], 0]
                * solution.flow.topology.running[self._units, None],
                by_set_point[self._regulators] * VOLTAGE_UNIT_PU,
                at_loads[:, 0] + at_loads[:, 1] * self._mvar_per_mw[:, None],
                by_injection[shunt_bus, 1] * solution.vm_pu[shunt_bus, None] ** 2,
            ]
        ).T

    def place(self, kind: str, row: int) -> int | None:
        """Where the control of a step on this equipment is in the vector."""
        span, rows = {
            "redispatch": (self.units, self._units),
            "set_voltage": (self.set_points, self._regulators),
            "shed": (self.shed, self._loads),
            "switch_shunt": (self.shunts, self._shunts),
        }[kind]
        found = np.flatnonzero(rows == (self._regulator[row] if kind == "set_voltage" else row))
        return int(span.start + found[0]) if len(found) else None
