"""The AC network of one topology as a nonlinear program, to which callers add what may move and why."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optimizer.formulation.economic import EconomicProblem
from optimizer.model.arrays import Complexes, Floats, Ints
from optimizer.model.plan import OperatingPoint
from optimizer.physics.flows import Flows
from optimizer.physics.topology import Topology
from optimizer.recovery.program import AcProgram, Memory, recall
from optimizer.recovery.projection import project

_WATCH_FROM = 0.8  # of a limit: nearer than this, it is likely to bind in the next solve


@dataclass(frozen=True, eq=False)
class Conditions:
    """What an operating point must meet."""

    topology: Topology
    gic_a: Floats
    p_min_mw: Floats
    p_max_mw: Floats
    shed_mw: Floats | None = None  # already decided; by default, the load at dead buses
    shed_mvar: Floats | None = None


@dataclass(frozen=True, eq=False)
class AcPoint:
    point: OperatingPoint
    power: Complexes  # per unit, into each branch end
    memory: Memory


class OptimalPowerFlow:
    """One program under construction, with the places of the parts that callers refer to."""

    def __init__(self, problem: EconomicProblem, conditions: Conditions, near: OperatingPoint | None) -> None:
        grid, topology, limits = problem.grid, conditions.topology, problem.limits
        bus, gen, base = grid.buses, grid.generators, grid.base_mva
        self.problem, self.conditions = problem, conditions
        self.buses, self.units = np.flatnonzero(topology.live), np.flatnonzero(topology.running)
        buses, units = self.buses, self.units
        self.place: Ints = np.cumsum(topology.live) - 1
        on = np.tile(topology.on, 2)
        self._end_place = np.cumsum(on) - 1
        shunt = np.array([bus.shunt_mw[buses], -bus.shunt_mvar[buses]]) / base
        self.program = program = AcProgram(buses, problem.ends.take(np.flatnonzero(on), self.place), shunt)

        angle, magnitude, p_mw, q_mvar = _first_guess(problem, near)
        reference = topology.reference[topology.island[buses]]
        swing = np.where(buses == reference, 0.0, np.inf)
        self.angle = program.add_variables("angle", buses, -swing, swing, angle[buses] - angle[reference])
        lowest, highest = limits.vm_min[buses], limits.vm_max[buses]
        self.magnitude = program.add_variables("magnitude", buses, lowest, highest, magnitude[buses])

        self.shed_mw = problem.load_mw * ~topology.live if conditions.shed_mw is None else conditions.shed_mw
        self.shed_mvar = (
            problem.load_mvar * ~topology.live if conditions.shed_mvar is None else conditions.shed_mvar
        )
        p_demand = (self.shed_mw - problem.load_mw)[buses] / base
        q_demand = (self.shed_mvar - problem.load_mvar)[buses] / base
        self.p_balance = program.add_rows("p_balance", buses, p_demand, p_demand)
        self.q_balance = program.add_rows("q_balance", buses, q_demand, q_demand)
        gic_loss = np.bincount(grid.transformers.high_bus, conditions.gic_a * grid.mvar_per_amp, len(bus))
        program.add_terms(self.q_balance, self.magnitude, gic_loss[buses] / base)

        p_range = np.array([conditions.p_min_mw, conditions.p_max_mw, p_mw])[:, units] / base
        q_range = np.array([gen.q_min_mvar, gen.q_max_mvar, q_mvar])[:, units] / base
        self.p = program.add_variables("p", units, *p_range)
        self.q = program.add_variables("q", units, *q_range)
        program.add_terms(self.p_balance[self.place[gen.bus[units]]], self.p, -1.0)
        program.add_terms(self.q_balance[self.place[gen.bus[units]]], self.q, -1.0)

        lines = grid.capability
        used = np.flatnonzero(topology.running[lines.generator])
        edge, upper, own = (
            lines.intercept_mvar[used] / base,
            lines.is_upper[used],
            np.searchsorted(units, lines.generator[used]),
        )
        rows = program.add_rows(
            "capability", used, np.where(upper, -np.inf, edge), np.where(upper, edge, np.inf)
        )
        program.add_terms(rows, self.q[own], 1.0)
        program.add_terms(rows, self.p[own], -lines.mvar_per_mw[used])

    def add_limits(self, watched: "Watched", allowed_current: Floats) -> None:
        problem, program, limits = self.problem, self.program, self.problem.limits
        on, b = self.conditions.topology.on, problem.grid.branches
        rate = np.tile(limits.rate, 2)
        ends = np.flatnonzero(watched.ends & np.tile(on, 2) & np.isfinite(rate))
        program.add_caps("rate", ends, self._end_place[ends], rate[ends], on_current=False)
        hot = np.flatnonzero(
            watched.transformers & on[problem.grid.transformers.branch] & np.isfinite(allowed_current)
        )
        at = self._end_place[problem.high_end[hot]]
        program.add_caps("heating", hot, at, allowed_current[hot], on_current=True)
        wide = np.flatnonzero(watched.angles & on)
        rows = program.add_rows("spread", wide, limits.angle_min[wide], limits.angle_max[wide])
        program.add_terms(rows, self.angle[self.place[b.from_bus[wide]]], 1.0)
        program.add_terms(rows, self.angle[self.place[b.to_bus[wide]]], -1.0)

    def solution(self, memory: Memory) -> AcPoint:
        problem, topology = self.problem, self.conditions.topology
        n, units, base = len(problem.grid.buses), len(problem.grid.generators), problem.grid.base_mva
        angle, magnitude = recall(memory, "angle", n), recall(memory, "magnitude", n)
        shed_p, shed_q = recall(memory, "shed_p", n), recall(memory, "shed_q", n)
        # An interior-point method leaves a trace of shedding everywhere.
        trace = 1e-5 * base / np.maximum(np.hypot(problem.load_mw, problem.load_mvar), 1e-9)
        point = OperatingPoint(
            vm_pu=magnitude,
            va_deg=np.degrees(angle),
            shed_mw=self.shed_mw + problem.load_mw * shed_p * (shed_p > trace),
            shed_mvar=self.shed_mvar + problem.load_mvar * shed_q * (shed_q > trace),
            in_service=topology.running,
            p_mw=recall(memory, "p", units) * base,
            q_mvar=recall(memory, "q", units) * base,
            closed=topology.closed,
        )
        flows = Flows(problem.ends, angle, magnitude)
        return AcPoint(point, (flows.p + 1j * flows.q) * np.tile(topology.on, 2), memory)


class Watched:
    """The limits that have come near to binding. Most never do, and leaving them out is much faster."""

    def __init__(self, problem: EconomicProblem) -> None:
        self.ends = np.zeros(2 * len(problem.grid.branches), dtype=bool)
        self.angles = np.zeros(len(problem.grid.branches), dtype=bool)
        self.transformers = np.zeros(len(problem.grid.transformers), dtype=bool)

    def extend(self, problem: EconomicProblem, allowed_current: Floats, solution: AcPoint) -> bool:
        """Watch what is near its limit. True if something that was not watched is past it."""
        b, point, limits = problem.grid.branches, solution.point, problem.limits
        size = np.abs(solution.power)
        high_voltage = point.vm_pu[problem.grid.transformers.high_bus]
        angle = np.radians(point.va_deg[b.from_bus] - point.va_deg[b.to_bus])
        middle, half = (limits.angle_max + limits.angle_min) / 2, (limits.angle_max - limits.angle_min) / 2
        on = point.closed & (point.vm_pu[b.from_bus] > 0)
        missed = False
        for watched, usage in (
            (self.ends, size / np.tile(limits.rate, 2)),
            (
                self.transformers,
                size[problem.high_end] / np.maximum(high_voltage, 0.1) / (allowed_current + 1e-9),
            ),
            (self.angles, on * np.abs(angle - middle) / np.maximum(half, 1e-9)),
        ):
            missed |= bool((~watched & (usage > 1 + 1e-7)).any())
            watched |= usage > _WATCH_FROM
        return missed


class AcSolver:
    def __init__(self, problem: EconomicProblem) -> None:
        self.problem = problem
        self._watched = Watched(problem)

    def solve(
        self,
        conditions: Conditions,
        complete: Callable[[OptimalPowerFlow], None],
        deadline: float,
        near: AcPoint | None = None,
        *,
        warm: bool = False,
        any_point: bool = False,
    ) -> AcPoint | None:
        """`complete` adds the objective. `warm` says that `near` had the same one, so its prices carry over.

        With `any_point`, a feasible point close to `near` will do, and is tried first.
        """
        allowed = self.problem.allowed_current(conditions.gic_a)
        if near is not None:
            self._watched.extend(self.problem, allowed, near)
        while True:
            statement = OptimalPowerFlow(self.problem, conditions, near.point if near else None)
            statement.add_limits(self._watched, allowed)
            complete(statement)
            projected = project(statement.program, deadline) if any_point else None
            memory = projected or statement.program.solve(deadline, near.memory if near and warm else None)
            if memory is None:
                return None
            near, warm = statement.solution(memory), not any_point
            if not self._watched.extend(self.problem, allowed, near):
                return near


def _first_guess(
    problem: EconomicProblem, near: OperatingPoint | None
) -> tuple[Floats, Floats, Floats, Floats]:
    bus, b = problem.grid.buses, problem.grid.branches
    if near is None:
        solved = bus.va_deg.any() and (bus.vm_pu > 0).all()
        magnitude = bus.vm_pu if solved else np.clip(1.0, bus.vm_min_pu, bus.vm_max_pu)
        return np.radians(bus.va_deg), magnitude, problem.p_start_mw, problem.grid.generators.q_mvar
    # A bus that was dead starts from a neighbour's voltage.
    source = np.arange(len(bus))
    for here, there in ((b.from_bus, b.to_bus), (b.to_bus, b.from_bus)):
        revived = (near.vm_pu[here] == 0) & (near.vm_pu[there] > 0)
        source[here[revived]] = there[revived]
    magnitude = np.where(near.vm_pu[source] > 0, near.vm_pu[source], 1.0)
    return np.radians(near.va_deg[source]), magnitude, near.p_mw, near.q_mvar
