"""The judge: one state's power flows, at no field and at every bearing, against the limits."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optimizer.formulation.limits import Kind, Limits
from optimizer.model.arrays import NONE, Floats, Ints
from optimizer.model.plan import CONFIRMED_TURNS_DEG
from optimizer.model.policy import TOLERANCE
from optimizer.model.problem import Problem
from optimizer.model.state import GridState
from optimizer.physics.contingencies import Outage, after_outage
from optimizer.physics.flows import Ends
from optimizer.physics.gic import Circuit, Exposure, turned, worst
from optimizer.physics.gic_switching import GicSwitching
from optimizer.physics.power_flow import PowerFlow, Solution
from optimizer.physics.threads import Threads
from optimizer.physics.topology import Bridges, Topology

_TOPOLOGIES_KEPT = 16
_FIRST_STRIDE = 0.02  # from where the nose last was, as a share of the field


@dataclass(frozen=True)
class Scenario:
    """One condition under which advice must hold."""

    field: int = NONE  # a place in `Problem.fields`, or NONE for no field
    turn_deg: float = 0.0
    outage: Outage | None = None


NO_FIELD = Scenario()


@dataclass(frozen=True, eq=False)
class ScenarioResult:
    """One scenario's power flow."""

    solution: Solution | None  # None is voltage collapse
    room: Floats  # under each limit's ceiling; without a solution, infinite but for GIC
    gic_a: Floats  # by transformer, the worst over this field's directions
    loss: Floats  # by bus
    reach: float  # the multiple of the field to which a power flow was followed
    furthest: Solution | None  # the one there
    lost: bool  # there is none beyond


@dataclass(frozen=True, eq=False)
class Evaluation:
    state: GridState
    topology: Topology
    gic_a: Floats  # by transformer, the worst over all fields and directions
    results: Mapping[Scenario, ScenarioResult]

    @cached_property
    def room(self) -> Floats:
        """The least over the scenarios."""
        return np.asarray(np.minimum.reduce([result.room for result in self.results.values()]))

    @cached_property
    def reach(self) -> float:
        """The share of the fields, up to 1, that every scenario has a power flow for."""
        return min([1.0, *(result.reach for result in self.results.values())])

    @cached_property
    def nose(self) -> float:
        """The least multiple of the fields at which a power flow was seen to be lost."""
        return min((result.reach for result in self.results.values() if result.lost), default=np.inf)

    @cached_property
    def holds(self) -> bool:
        return self.reach == 1 and bool(self.room.min(initial=0.0) >= -TOLERANCE)

    @cached_property
    def mended(self) -> bool:
        """Whether all that moves can mend is mended. They cannot change GIC, whose limits come first."""
        return self.reach == 1 and bool(self.room[len(self.gic_a) :].min() >= -TOLERANCE)

    @cached_property
    def holds_with_no_field(self) -> bool:
        calm = self.results[NO_FIELD]
        return calm.solution is not None and bool(calm.room.min(initial=0.0) >= -TOLERANCE)

    @cached_property
    def heaviest(self) -> Scenario:
        """The bearing with the most reactive loss."""
        storms = [scenario for scenario in self.results if scenario.field != NONE and scenario.outage is None]
        return max(storms, key=lambda scenario: self.results[scenario].loss.sum(), default=NO_FIELD)


@dataclass(frozen=True, eq=False)
class Switched:
    """What depends only on breakers, blockers and reactors."""

    topology: Topology
    ends: Ends
    circuit: Circuit
    signed_gic: Floats


class Judge:
    def __init__(self, problem: Problem, as_it_stands: Solution, threads: Threads) -> None:
        self.problem, self.grid, self.as_it_stands, self.threads = (
            problem,
            problem.grid,
            as_it_stands,
            threads,
        )
        self.limits = Limits(problem.grid, problem.heating, as_it_stands)
        self.exposure = Exposure(problem.grid, problem.fields)
        self.scenarios = [NO_FIELD] + [
            Scenario(place, turn)
            for place, field in enumerate(problem.fields)
            for turn in (CONFIRMED_TURNS_DEG if field.any_direction else (0.0,))
        ]
        self.waived: dict[Scenario, Floats] = {}  # infinite for the limits that an outage scenario is excused
        self.excused = np.zeros(
            len(self.limits.rated), dtype=bool
        )  # transformers whose GIC is no bar to holding
        self._ends = Ends.of(problem.grid, problem.state.tap)
        self._known: dict[bytes, Switched] = {}

    def switching(self, state: GridState) -> Switched:
        flags = (state.closed, state.neutral_blocked, state.in_service, state.shunt_mvar[self._reactors] < 0)
        if (known := self._known.pop(key := b"".join(f.tobytes() for f in flags), None)) is None:
            topology = Topology.of(self.grid, replace(state, load_mw=self.problem.state.load_mw))
            circuit = Circuit(self.grid, state.closed, topology.running, state)
            currents = circuit.edge_currents(self.exposure.volts)
            signed = (self.limits.effective_gic @ currents) * self.limits.energised(
                topology, self.as_it_stands.flow.topology
            )[:, None]
            known = Switched(topology, self._ends.only(topology.on), circuit, signed)
        self._known[key] = known
        if len(self._known) > _TOPOLOGIES_KEPT:
            del self._known[next(iter(self._known))]
        return known

    @cached_property
    def gic_switching(self) -> GicSwitching:
        return GicSwitching(self.grid, self.exposure.volts, self.limits.effective_gic)

    @cached_property
    def _reactors(self) -> Ints:
        shunts = self.grid.dc_edges.shunt
        return np.unique(shunts[shunts != NONE])

    def evaluate(
        self,
        state: GridState,
        scenarios: Iterable[Scenario] | None = None,
        near: Evaluation | None = None,
        goals: Mapping[Scenario, float] | None = None,
    ) -> Evaluation:
        """`near` gives the starting points. `goals` asks for some scenarios to be followed past the field."""
        scenarios = [
            scenario
            for scenario in (self.scenarios if scenarios is None else scenarios)
            if scenario != NO_FIELD
        ]
        earlier = near.results if near else {}
        own = self.switching(state)
        flows: dict[Outage | None, tuple[PowerFlow, Switched]] = {
            None: (PowerFlow(self.grid, state, own.topology, own.ends), own)
        }
        for outage in {scenario.outage for scenario in scenarios} - {None}:
            assert outage is not None
            after = after_outage(
                self.grid, state, own.topology, Bridges(self.grid, own.topology, state.load_mw), outage
            )
            known = self.switching(after)
            flows[outage] = PowerFlow(self.grid, after, known.topology, known.ends), known

        if near and near.state is state:
            results = {
                scenario: earlier[scenario] for scenario in (NO_FIELD, *scenarios) if scenario in earlier
            }
        else:
            results = {NO_FIELD: self._calm(flows[None][0], earlier.get(NO_FIELD))}

        goals, least = goals or {}, [1.0]

        def solve(scenario: Scenario) -> ScenarioResult:
            # Once one bearing has collapsed, it is enough to know that the others get as far.
            before, goal = results.get(scenario) or earlier.get(scenario), goals.get(scenario, least[0])
            result = self._storm(scenario, *flows[scenario.outage], results[NO_FIELD], before, goal)
            least[0] = min(least[0], result.reach) if result.reach else least[0]
            return result

        def heaviness(scenario: Scenario) -> float:
            return float(self._loss(scenario, *flows[scenario.outage]).sum())

        wanted = [
            c
            for c in scenarios
            if c not in results or not (results[c].lost or results[c].reach >= goals.get(c, 1.0))
        ]
        wanted.sort(key=heaviness, reverse=True)
        results.update(zip(wanted, self.threads.map(solve, wanted, len(self.grid.buses)), strict=True))
        return Evaluation(state, own.topology, worst(own.signed_gic), results)

    def nose(self, at: Evaluation, most: float) -> float | None:
        """The multiple of the fields at which the power flow is lost; None if it survives `most`."""
        if at.reach < 1:
            return at.reach
        least = [most]

        def follow(result: ScenarioResult) -> None:
            assert result.furthest is not None
            if result.reach < least[0]:
                reach = (
                    result.reach
                    if result.lost
                    else result.furthest.flow.raise_field(
                        result.loss, result.furthest, result.reach, least[0]
                    )[1]
                )
                least[0] = min(least[0], reach)

        storms = sorted(
            (at.results[scenario] for scenario in self.scenarios[1:]), key=lambda result: -result.loss.sum()
        )
        follow(storms[0])
        self.threads.map(follow, storms[1:], len(self.grid.buses))
        return least[0] if least[0] < most else None

    def _loss(self, scenario: Scenario, flow: PowerFlow, known: Switched) -> Floats:
        return flow.loss(np.abs(turned(known.signed_gic, scenario.field, scenario.turn_deg)))

    def _calm(self, flow: PowerFlow, before: ScenarioResult | None) -> ScenarioResult:
        none, loss = np.zeros(len(self.limits.rated)), np.zeros(len(self.grid.buses))
        solution = flow.solve(loss, before.solution) if before and before.solution else None
        solution = solution or flow.solve(loss, self.as_it_stands) or flow.approach(self.as_it_stands)
        return ScenarioResult(
            solution,
            self._room(NO_FIELD, solution, none),
            none,
            loss,
            float(bool(solution)),
            solution,
            not solution,
        )

    def _storm(
        self,
        scenario: Scenario,
        flow: PowerFlow,
        known: Switched,
        calm: ScenarioResult,
        before: ScenarioResult | None,
        goal: float,
    ) -> ScenarioResult:
        gic_a = worst(known.signed_gic[:, 2 * scenario.field : 2 * scenario.field + 2])
        loss, first_goal = self._loss(scenario, flow, known), min(goal, 1.0)
        # Start as near as can be: at the last solution, just short of the last nose, or with no field.
        starts = [(calm.solution, 0.0, np.inf)] if calm.solution else []
        if before and before.solution:
            starts.insert(0, (before.solution, first_goal, np.inf))
        elif before and before.furthest and before.reach:
            starts.insert(
                0, (before.furthest, min(before.reach * (1 - _FIRST_STRIDE), first_goal), 2 * _FIRST_STRIDE)
            )
        furthest, reach = None, 0.0
        for start, scale, stride in starts:
            if first := start if start.flow is flow and not scale else flow.solve(scale * loss, start):
                furthest, reach = flow.raise_field(loss, first, scale, first_goal, stride)
                break
        solution = furthest if reach == 1 else None
        if solution and goal > 1:
            stride = max(before.reach - 1, _FIRST_STRIDE) if before and before.lost else np.inf
            furthest, reach = flow.raise_field(loss, solution, 1.0, goal, stride)
        return ScenarioResult(
            solution, self._room(scenario, solution, gic_a), gic_a, loss, reach, furthest, reach < goal
        )

    def _room(self, scenario: Scenario, solution: Solution | None, gic_a: Floats) -> Floats:
        limits = self.limits
        if solution is None:
            room = np.full(len(limits), np.inf)
        else:
            room = limits.ceilings(gic_a, emergency=scenario.outage is not None) - limits.values(
                solution, gic_a
            )
        # The end of a curve is exact, so the tolerance of the other limits is taken back.
        room[limits.of_kind[Kind.GIC]] = np.where(
            self.excused, np.inf, 1 - TOLERANCE - gic_a / limits.curves.cutoff_a
        )
        return room + self.waived[scenario] if scenario in self.waived else room
