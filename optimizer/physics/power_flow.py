"""What the grid does by itself: regulators hold their voltages within their Mvar limits, running units
share the change in losses by capacity, and GIC draws reactive power at the voltage that results."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from optimizer.model.arrays import NONE, Complexes, Floats
from optimizer.model.field import Field
from optimizer.model.grid import Grid
from optimizer.model.plan import OperatingPoint
from optimizer.model.state import GridState
from optimizer.physics import newton
from optimizer.physics.flows import Ends
from optimizer.physics.gic import Circuit, Exposure
from optimizer.physics.newton import Equations, Unknowns, Workspace
from optimizer.physics.sparsity import Sparsity
from optimizer.physics.topology import Topology

TOLERANCE_PU = 1e-7
_FLIPS_FROM_NEAR, _FLIPS_FROM_AFAR = 1, 20  # changes of the determinant's sign that a solve may go through
_CAPABILITY_ROUNDS = 6  # Mvar limits follow MW, which follow the losses; that settles in two or three
# A branch carries most of its flow until its admittance is nearly gone, so the last stages are the shortest.
_STAGES_OF_APPROACH, _ROUGH_TOLERANCE_PU = (0.5, 0.75, 0.88, 0.95, 0.98, 0.995), 1e-3
_SHORTEST_STRIDE = 0.008  # the nose is found to this share of the field


@dataclass(frozen=True, eq=False)
class Solution:
    """One solved power flow. Powers are per unit."""

    flow: "PowerFlow"
    equations: Equations
    loss: Floats  # by bus: GIC's reactive loss at 1 pu
    x: Unknowns
    sign: int  # of the Jacobian's determinant

    @cached_property
    def vm_pu(self) -> Floats:
        return np.asarray(self.x.magnitude * self.flow.topology.live)

    @cached_property
    def power(self) -> Complexes:
        """Into each branch end."""
        ends, out = self.flow.ends, np.empty(len(self.flow.ends.near), dtype=complex)
        newton.end_powers(
            ends.near, ends.far, ends.own, ends.mutual, self.vm_pu * np.exp(1j * self.x.angle), out
        )
        return out

    @cached_property
    def p_mw(self) -> Floats:
        return self.flow.output_mw(self.x.slack)

    @cached_property
    def q_mvar(self) -> Floats:
        lowest, highest = self.flow.mvar_range(self.p_mw)
        return np.asarray(lowest + (highest - lowest) * self.x.level[self.equations.unit_regulator])

    def factors(self) -> Floats:
        """Of the Jacobian here."""
        pattern = self.flow.sparsity.pattern
        space = Workspace.of(pattern, self.equations)
        newton.factorise_at(pattern, self.equations, self.loss, self.x, space)
        return space.factors

    def is_past_the_nose(self) -> bool:
        """There, reactive support lowers the voltage. A series capacitor can flip the determinant too."""
        rise = np.zeros((len(self.loss), 2))
        rise[:, 1] = self.flow.topology.live
        newton.substitute(self.flow.sparsity.pattern, self.factors(), rise)
        return bool(rise[:, 1].min() < -0.2 * rise[:, 1].max())

    def point(self, before: GridState | None = None) -> OperatingPoint:
        """Load that `before` had and this state lacks counts as shed."""
        state, topology = self.flow.state, self.flow.topology
        return OperatingPoint(
            vm_pu=self.vm_pu,
            va_deg=np.degrees(self.x.angle) * topology.live,
            shed_mw=(before or state).load_mw - state.load_mw,
            shed_mvar=(before or state).load_mvar - state.load_mvar,
            in_service=topology.running,
            p_mw=self.p_mw,
            q_mvar=self.q_mvar,
            closed=state.closed,
        )


class PowerFlow:
    """The power-flow equations of one state, to be solved under any number of fields."""

    def __init__(
        self, grid: Grid, state: GridState, topology: Topology | None = None, ends: Ends | None = None
    ) -> None:
        """`ends` may be passed on from a power flow with the same branches in service and the same taps."""
        gen, bus, base = grid.generators, grid.buses, grid.base_mva
        self.grid, self.state, self.sparsity = grid, state, Sparsity.of(grid)
        self.topology = topology = topology or Topology.of(grid, state)
        self.ends = ends or Ends.of(grid, state.tap).only(topology.on)
        self.unit_island = island = topology.island[gen.bus]
        capacity = np.maximum(gen.p_max_mw, 0) * topology.running
        # An island fed only by condensers has nothing else to cover its losses.
        idle = np.bincount(island + 1, capacity, topology.islands + 1)[island + 1] == 0
        self.capacity_mw: Floats = np.where(idle & topology.running, base, capacity)
        self.regulating = state.regulating & topology.running & (topology.island[gen.regulated_bus] == island)
        self._set_point = np.ones(len(self.sparsity.regulated_bus))
        first_last = np.flatnonzero(self.regulating)[::-1]
        self._set_point[self.sparsity.unit_regulator[first_last]] = state.v_set_pu[first_last]

        self._admittance = np.zeros(len(self.sparsity.pattern.column), dtype=complex)
        np.add.at(self._admittance, self.sparsity.own_slot, self.ends.own)
        np.add.at(self._admittance, self.sparsity.mutual_slot, self.ends.mutual)
        switched = np.bincount(grid.shunts.bus, state.shunt_mvar - grid.shunts.mvar, len(bus))
        self._admittance[self.sparsity.pattern.diagonal] += (
            bus.shunt_mw + 1j * (bus.shunt_mvar + switched)
        ) / base
        self._equations = self._at_output(state.p_mw)

    def output_mw(self, slack: Floats) -> Floats:
        shared = np.append(slack, 0.0)[self.unit_island] * self.capacity_mw
        return np.asarray((self.state.p_mw + shared) * self.topology.running)

    def mvar_range(self, p_mw: Floats) -> tuple[Floats, Floats]:
        """By generator, at these outputs. A unit that is not regulating has no range."""
        gen, lines = self.grid.generators, self.grid.capability
        lowest, highest = gen.q_min_mvar.copy(), gen.q_max_mvar.copy()
        if len(lines.generator):
            edge = lines.intercept_mvar + lines.mvar_per_mw * p_mw[lines.generator]
            np.minimum.at(highest, lines.generator[lines.is_upper], edge[lines.is_upper])
            np.maximum.at(lowest, lines.generator[~lines.is_upper], edge[~lines.is_upper])
            lowest = np.minimum(lowest, highest)
        held = self.state.q_mvar * self.topology.running
        return np.where(self.regulating, lowest, held), np.where(self.regulating, highest, held)

    def _at_output(self, p_mw: Floats) -> Equations:
        grid, state, sparsity, base = self.grid, self.state, self.sparsity, self.grid.base_mva
        lowest, highest = self.mvar_range(p_mw)
        active = grid.by_bus(state.p_mw * self.topology.running) - state.load_mw
        reach = (highest - lowest) / base
        return Equations(
            admittance=self._admittance,
            island=self.topology.island,
            reference=self.topology.reference,
            injection=np.asarray(active + 1j * (grid.by_bus(lowest) - state.load_mvar), dtype=complex) / base,
            capacity=grid.by_bus(self.capacity_mw) / base,
            regulated_bus=sparsity.regulated_bus,
            set_point=self._set_point,
            reach=np.bincount(sparsity.unit_regulator, reach, len(self._set_point)).astype(float),
            unit_bus=np.ascontiguousarray(grid.generators.bus),
            unit_regulator=sparsity.unit_regulator,
            unit_reach=reach,
            unit_slot=sparsity.unit_slot,
        )

    def loss(self, gic_a: Floats) -> Floats:
        """By bus, from each transformer's effective GIC."""
        grid, transformers = self.grid, self.grid.transformers
        mvar = gic_a[: len(transformers)] * grid.mvar_per_amp * self.topology.on[transformers.branch]
        return np.asarray(np.bincount(transformers.high_bus, mvar, len(grid.buses)) / grid.base_mva)

    def solve(
        self, loss: Floats, near: Solution, tolerance: float = TOLERANCE_PU, factors: Floats | None = None
    ) -> Solution | None:
        """The solution on the same side of the nose as `near`, if Newton's method finds one from there.

        Given the `factors` of `near`, it starts by remaking only the rows of the buses that differ.
        """
        space = Workspace.of(self.sparsity.pattern, self._equations)
        if factors is not None:
            ours, theirs, pattern = self._equations, near.equations, self.sparsity.pattern
            space.factors[:], space.stale[:] = (
                factors,
                (ours.admittance[pattern.diagonal] != theirs.admittance[pattern.diagonal])
                | (ours.island != theirs.island),
            )
            space.stale[ours.unit_bus[(ours.reach != theirs.reach)[ours.unit_regulator]]] = True
            space.stale[np.setxor1d(ours.reference, theirs.reference)] = True
        angle, magnitude = near.x.angle.copy(), near.x.magnitude.copy()
        if near.flow.topology.island is not self.topology.island:
            self._start_revived_buses(angle, magnitude, near.flow.topology)
        slack = (
            near.x.slack.copy()
            if len(near.x.slack) == self.topology.islands
            else np.zeros(self.topology.islands)
        )
        found = self._newton(
            loss,
            Unknowns(angle, magnitude, near.x.level.copy(), near.x.at_limit.copy(), slack),
            space,
            tolerance,
            _FLIPS_FROM_NEAR,
        )
        return None if found is None or (found.sign != near.sign and found.is_past_the_nose()) else found

    def solve_from_afar(self, loss: Floats, near: Solution) -> Solution | None:
        """Where `solve` fails, the way round by no field may not."""
        calm = self.solve(0 * loss, near)
        found, scale = self.raise_field(loss, calm, 0.0, 1.0) if calm else (None, 0.0)
        return found if scale == 1 else None

    def approach(self, calm: Solution) -> Solution | None:
        """With no field, from a very different state's solution, by way of equations between the two."""
        ours, theirs, between = self._equations, calm.flow._equations, copy(calm.flow)
        for share in _STAGES_OF_APPROACH:
            blend = {
                key: share * getattr(ours, key) + (1 - share) * getattr(theirs, key)
                for key in ("admittance", "injection", "set_point")
            }
            between._equations = theirs._replace(**blend)
            if (found := between.solve(calm.loss, calm, _ROUGH_TOLERANCE_PU)) is None:
                return None
            calm = found
        return self.solve(calm.loss, calm)

    def without_branch(self, row: int) -> "PowerFlow":
        """The same equations with one branch open. It must not split an island."""
        other, on, ends = copy(self), self.topology.on.copy(), [row, row + len(self.grid.branches)]
        on[row] = False
        other.topology, other.ends = replace(self.topology, on=on), self.ends.only(on)
        other._admittance = self._admittance.copy()
        other._admittance[self.sparsity.own_slot[ends]] -= self.ends.own[ends]
        other._admittance[self.sparsity.mutual_slot[ends]] -= self.ends.mutual[ends]
        other._equations = self._equations._replace(admittance=other._admittance)
        return other

    def settle(self) -> Solution | None:
        """With no field and no solution to start from: from the case's voltages, or else from none."""
        bus, regulators = self.grid.buses, len(self._set_point)
        solved = bool(bus.va_deg.any())
        found = None
        for stored in (True, False) if solved else (False,):
            angle = np.radians(bus.va_deg) if stored else self._linear_angles()
            magnitude = np.where(stored & (bus.vm_pu > 0.5), bus.vm_pu, 1.0)
            level, at_limit = np.full(regulators, 0.5), np.zeros(regulators, dtype=np.int64)
            x = Unknowns(angle, magnitude, level, at_limit, np.zeros(self.topology.islands))
            found = (
                self._newton(
                    np.zeros(len(bus)),
                    x,
                    Workspace.of(self.sparsity.pattern, self._equations),
                    TOLERANCE_PU,
                    _FLIPS_FROM_AFAR,
                )
                or found
            )
            if found and (found.sign > 0 or not found.is_past_the_nose()):
                break
        return found

    def raise_field(
        self, loss: Floats, start: Solution, scale: float, goal: float, stride: float = np.inf
    ) -> tuple[Solution, float]:
        """From a solution at `scale` x loss toward `goal` x loss: the last one found, and its scale."""
        lost = np.inf
        while scale < goal:
            ahead = min(scale + stride, goal, (scale + lost) / 2)
            if found := self.solve(ahead * loss, start):
                start, scale, stride = found, ahead, 2 * stride
            else:
                lost = ahead
            if lost - scale <= _SHORTEST_STRIDE * max(scale, min(goal, 1.0) / 4):
                # A long stride can fail where there is a solution, so the last word is a short one's.
                if found is None or (found := self.solve(min(lost, goal) * loss, start)) is None:
                    break
                start, scale, lost = found, min(lost, goal), np.inf
        return start, scale

    def _newton(
        self, loss: Floats, x: Unknowns, space: Workspace, tolerance: float, most_flips: int
    ) -> Solution | None:
        pattern, equations = self.sparsity.pattern, self._equations
        for _ in range(_CAPABILITY_ROUNDS):
            if not (sign := newton.solve(pattern, equations, loss, x, space, tolerance, most_flips)):
                return None
            if not len(self.grid.capability.generator) or tolerance >= _ROUGH_TOLERANCE_PU:
                break
            before, equations = equations, self._at_output(self.output_mw(x.slack))
            if (
                np.abs(equations.injection - before.injection).max()
                + np.abs(equations.reach - before.reach).max()
                < 1e-8
            ):
                break
        return Solution(self, equations, loss, x, sign)

    def _start_revived_buses(self, angle: Floats, magnitude: Floats, before: Topology) -> None:
        ends, known = self.ends, before.live.copy()
        while (self.topology.live & ~known).any() and len(
            rows := np.flatnonzero(~known[ends.near] & known[ends.far] & (ends.mutual != 0))
        ):
            shift = np.radians(np.r_[self.grid.branches.shift_deg, -self.grid.branches.shift_deg])
            angle[ends.near[rows]] = angle[ends.far[rows]] + shift[rows]
            magnitude[ends.near[rows]], known[ends.near[rows]] = magnitude[ends.far[rows]], True

    def _linear_angles(self) -> Floats:
        """The DC approximation, which carries a step-up's phase shift to the buses behind it."""
        b, topology, equations = self.grid.branches, self.topology, self._equations
        rows, size = np.flatnonzero(topology.on), len(self.grid.buses)
        places = (np.tile(np.arange(len(rows)), 2), np.r_[b.from_bus[rows], b.to_bus[rows]])
        across = sparse.csr_array((np.repeat([1.0, -1.0], len(rows)), places), shape=(len(rows), size))
        stiffness = 1 / np.hypot(b.r, b.x)[rows]
        power, place = equations.injection.real * topology.live, topology.island + 1
        surplus = np.bincount(place, power) / np.maximum(np.bincount(place, equations.capacity), 1e-9)
        power += across.T @ (stiffness * np.radians(b.shift_deg[rows])) - surplus[place] * equations.capacity
        fixed = (topology.island == NONE).astype(float)
        fixed[topology.reference] = 1.0
        matrix = across.T @ sparse.diags_array(stiffness) @ across + sparse.diags_array(fixed)
        return np.atleast_1d(spsolve(matrix.tocsc(), power)).astype(float)


def respond(grid: Grid, state: GridState, field: Field | None) -> OperatingPoint | None:
    """The grid's operating point under a field, taken as it points now. None is voltage collapse."""
    flow = PowerFlow(grid, state)
    if (solution := flow.settle()) is None:
        return None
    if field is not None:
        signed = Circuit.of(grid, state).signed_gic(Exposure(grid, [field]).volts[:, :1])
        solution, scale = flow.raise_field(flow.loss(np.abs(signed[:, 0])), solution, 0.0, 1.0)
        if scale < 1:
            return None
    return solution.point()


def as_it_stands(grid: Grid, state: GridState, near: Solution | None = None) -> Solution | None:
    """The power flow with no field.

    In its state, each unit's MW include its share of the readings' imbalance.
    """
    flow, calm = PowerFlow(grid, state), np.zeros(len(grid.buses))
    if not flow.topology.islands:
        return None
    found = (flow.solve(calm, near) if near else None) or flow.settle()
    if found is None:
        return None
    balanced = replace(state, p_mw=found.p_mw, in_service=flow.topology.running)
    return PowerFlow(grid, balanced, flow.topology, flow.ends).solve(
        calm, replace(found, x=found.x._replace(slack=0 * found.x.slack))
    )
