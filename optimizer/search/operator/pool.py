"""The topologies that have been corrected, ranked: those that hold by merit, and the others by harm."""

from dataclasses import dataclass, replace

from optimizer.correction.correct import Correction
from optimizer.formulation.operator import OperatorProblem, Switchings
from optimizer.model.arrays import NONE
from optimizer.model.state import GridState

_KEPT = 6
_SWITCHINGS_PER_SHEDDING = 3  # shedding at all counts as this many more, so a list that sheds little loses


@dataclass(frozen=True, eq=False)
class Candidate:
    switchings: Switchings
    correction: Correction
    rank: tuple[float, ...]  # the lower the better; the first entry is 0 if it holds
    objection: str  # why it was refused though its power flows hold
    reach: float  # the share of the field that it has a power flow for
    gravest: int  # the gravest limit that it leaves broken, or NONE

    @property
    def holds(self) -> bool:
        return self.rank[0] == 0

    @property
    def state(self) -> GridState:
        return self.correction.evaluation.state


class Pool:
    def __init__(self, problem: OperatorProblem) -> None:
        self._problem = problem
        self.leaders: list[Candidate] = []  # the best first
        self.tried: dict[Switchings, Candidate] = {}
        self.unswitched: Candidate | None = None

    @property
    def best(self) -> Candidate | None:
        return self.leaders[0] if self.leaders else None

    def admit(self, switchings: Switchings, correction: Correction, objection: str = "") -> Candidate:
        at, limits = correction.evaluation, self._problem.limits
        gravest = next((k for k in limits.broken(at.room).tolist() if not limits.is_balance[k]), NONE)
        found = Candidate(
            switchings, correction, self._rank(correction, objection), objection, at.reach, gravest
        )
        if not switchings and correction.complete:
            self.unswitched = found
        if switchings not in self.tried or found.rank <= self.tried[switchings].rank:
            # Only the leaders keep their power flows: on a large grid those are most of the memory.
            light = replace(correction, evaluation=replace(at, results={}))
            self.tried[switchings] = replace(found, correction=light)
            if correction.complete and at.holds_with_no_field:
                others = [each for each in self.leaders if each.switchings != switchings]
                self.leaders = sorted([*others, found], key=lambda each: each.rank)[:_KEPT]
        return found

    def reprice(self, severity: float) -> None:
        """Changes the price of a broken limit, and ranks the leaders again."""
        self._problem.severity, leaders, self.leaders = severity, self.leaders, []
        for each in leaders:
            del self.tried[each.switchings]
            merit = self._problem.merit(each.correction.evaluation)
            self.admit(each.switchings, replace(each.correction, merit=merit), each.objection)

    def _rank(self, correction: Correction, objection: str) -> tuple[float, ...]:
        problem, at = self._problem, correction.evaluation
        if correction.complete and at.holds and not objection:
            sheds = problem.shed_mw(at.state) > 0
            return 0, correction.merit + _SWITCHINGS_PER_SHEDDING * problem.prices.action * sheds
        harm = round(1 - at.reach, 2), round(problem.amps_past(at.gic_a))
        return 1 if correction.complete else 2, *harm, correction.merit
