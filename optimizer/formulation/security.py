"""N-1: every single outage solved in AC, with GIC recomputed and regulators held to their Mvar limits.

Each is solved at the bearing with the most reactive loss, and its transformers are judged at their worst GIC
over all bearings. An outage's harm is new if the same outage does not do it to the grid as it stands.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optimizer.formulation.judge import NO_FIELD, Evaluation
from optimizer.formulation.operator import OperatorProblem
from optimizer.model.arrays import Floats, Ints
from optimizer.model.policy import TOLERANCE
from optimizer.physics.contingencies import Outage, SingleOutages
from optimizer.physics.gic import turned, worst
from optimizer.physics.power_flow import Solution

_BATCH = 64  # outages whose GIC is updated together
_TOLERANCE_PU = 1e-4  # of the mismatch: ample for emergency limits, and an iteration sooner
_NOTICED_MW = 0.05  # of load that an outage cuts off


@dataclass(frozen=True, eq=False)
class Harm:
    """What one outage does."""

    collapses: bool
    cut_off_mw: float
    limits: Ints  # those that it breaks
    values: Floats
    ceilings: Floats

    @property
    def cuts_off_load(self) -> bool:
        return self.cut_off_mw > _NOTICED_MW

    def __bool__(self) -> bool:
        return self.collapses or self.cuts_off_load or bool(len(self.limits))

    def beyond(self, before: "Harm") -> "Harm":
        """The part that `before` does not have. More load on a supply that was already radial is new too."""
        new = ~np.isin(self.limits, before.limits) & (not before.collapses)
        cut_off_mw = self.cut_off_mw * (self.cut_off_mw > before.cut_off_mw + _NOTICED_MW)
        return Harm(
            self.collapses and not before.collapses,
            cut_off_mw,
            self.limits[new],
            self.values[new],
            self.ceilings[new],
        )


_NO_HARM = Harm(False, 0.0, np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Screen:
    outages: list[Outage]
    harms: dict[Outage, Harm]  # for each that was solved and compared in time
    new: dict[Outage, Harm]

    @property
    def secure(self) -> bool:
        return len(self.harms) == len(self.outages) and not self.new


class Security:
    def __init__(self, problem: OperatorProblem) -> None:
        self._problem = problem
        self.before: dict[Outage, Harm] = {}  # as the grid stands, for the outages that have needed it

    def screen(self, at: Evaluation, stopped: Callable[[], bool], expired: Callable[[], bool]) -> Screen:
        """`stopped` is asked between rounds. Any thread asks `expired` before each outage, as a round of
        outages that collapse takes many seconds on a large grid.
        """
        planned = self._prepare(at)
        harms: dict[Outage, Harm] = {}
        unchanged = at.state is self._problem.start
        outages = planned.listed(at.results[at.heaviest].solution or at.results[NO_FIELD].solution)
        for first in range(0, len(outages), 4 * _BATCH):
            if stopped():
                break
            found = self._solve(planned, at, outages[first : first + 4 * _BATCH], expired)
            wanted = [outage for outage, harm in found.items() if harm and outage not in self.before]
            if unchanged:
                self.before |= found
            elif wanted:
                present = set(self._as_it_stands.listed(None))
                self.before |= dict.fromkeys(set(wanted) - present, _NO_HARM)
                self.before |= self._solve(
                    self._as_it_stands,
                    self._problem.doing_nothing,
                    [o for o in wanted if o in present],
                    expired,
                )
            harms |= {outage: harm for outage, harm in found.items() if not harm or outage in self.before}
        new = {outage: harm.beyond(self.before[outage]) for outage, harm in harms.items() if harm}
        return Screen(outages, harms, {outage: harm for outage, harm in new.items() if harm})

    @cached_property
    def _as_it_stands(self) -> SingleOutages:
        return self._prepare(self._problem.doing_nothing)

    def _prepare(self, at: Evaluation) -> SingleOutages:
        judge, calm = self._problem.judge, at.results[NO_FIELD].solution
        assert calm is not None
        return SingleOutages(calm.flow, judge.switching(at.state).circuit, judge.gic_switching)

    def _solve(
        self, single: SingleOutages, at: Evaluation, outages: list[Outage], expired: Callable[[], bool]
    ) -> dict[Outage, Harm]:
        problem, limits, scenario = self._problem, self._problem.limits, at.heaviest
        start: Solution | None = at.results[scenario].solution

        factors = start.factors() if start else None

        def batch(some: list[Outage]) -> dict[Outage, Harm]:
            gic = () if expired() else zip(some, single.signed_gic(some), strict=True)
            return {outage: harm(outage, signed) for outage, signed in gic if not expired()}

        def harm(outage: Outage, signed: Floats) -> Harm:
            flow = single.power_flow(outage)
            cut_off_mw = float(np.maximum(at.state.load_mw, 0) @ (at.topology.live & ~flow.topology.live))
            gic_a = worst(signed) * limits.energised(flow.topology)
            loss = flow.loss(np.abs(turned(signed, scenario.field, scenario.turn_deg)))
            solution = start and (
                flow.solve(loss, start, _TOLERANCE_PU, factors) or flow.solve_from_afar(loss, start)
            )
            if not solution:
                return replace(_NO_HARM, collapses=True, cut_off_mw=cut_off_mw)
            values, ceilings = limits.values(solution, gic_a), limits.ceilings(gic_a, emergency=True)
            broken = np.flatnonzero(values > ceilings + TOLERANCE)
            return Harm(False, cut_off_mw, broken, values[broken], ceilings[broken])

        batches = [outages[first : first + _BATCH // 2] for first in range(0, len(outages), _BATCH // 2)]
        found = problem.judge.threads.map(batch, batches, len(problem.grid.buses))
        return {outage: each for harms in found for outage, each in harms.items()}

    def require(self, at: Evaluation, screen: Screen) -> bool:
        """Makes the outages with new harm into scenarios of the problem. False if there is none to add."""
        problem, added = self._problem, False
        for outage, harm in screen.new.items():
            scenario = replace(at.heaviest, outage=outage)
            if (
                scenario in problem.scenarios
                or self.before[outage].collapses
                or (harm.cut_off_mw and not len(harm.limits))
            ):
                continue
            problem.judge.waived[scenario] = np.zeros(len(problem.limits))
            problem.judge.waived[scenario][self.before[outage].limits] = np.inf
            problem.scenarios.append(scenario)
            added = True
        return added
