"""Iterated local search over switchings: walk on the estimate, correct the best few, learn, and go again."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from optimizer.correction.correct import Correction, Corrector
from optimizer.formulation.limits import Kind
from optimizer.formulation.operator import OperatorProblem, Switchings
from optimizer.model.arrays import Bools
from optimizer.model.policy import TOLERANCE
from optimizer.model.state import GridState
from optimizer.physics.gic import worst
from optimizer.search.operator.estimate import Estimator
from optimizer.search.operator.experience import Experience
from optimizer.search.walk import walk

_POOL = 6
_CORRECTED_PER_WALK, _LOOKED_AT_PER_WALK = 2, 12
# The search is exhausted after a walk that offers nothing for every two switches, within this range.
_MOST_IDLE_WALKS = (10, 200)
_PATIENCE, _PATIENCE_PAST_A_CURVE = 15, 60  # a walk's steps without a gain
_SWITCHINGS_PER_EXCESS = 10  # what a walk first pays to remove GIC as large as the curve's end
_SWITCHINGS_PER_SHEDDING = 3  # shedding at all counts as this many more, so a list that sheds little loses
_LEAST_REACH, _REACH_GROWTH, _FAR_OUT = 3, 2, 3.0  # a merit this many times its estimate shortens the reach
_FROM_THE_BEST = 0.7  # the share of walks that start from the best topology, and not a rival or the start


@dataclass(frozen=True, eq=False)
class Candidate:
    switchings: Switchings
    correction: Correction
    rank: tuple[float, ...]  # the lower the better; the first entry is 0 if it holds
    verdict: str = ""  # why it was refused though its power flows hold
    fault: str = ""  # the gravest thing that it leaves broken

    @property
    def holds(self) -> bool:
        return self.rank[0] == 0

    @property
    def state(self) -> GridState:
        return self.correction.evaluation.state


class Search:
    def __init__(
        self,
        posed: OperatorProblem,
        stopped: Callable[[], bool],
        objection: Callable[[Correction], str | None] | None = None,
    ) -> None:
        """`objection` may refuse a correction that holds, or add cases to the problem and return ""."""
        self._posed, self._stopped, self._objection = posed, stopped, objection
        self.corrector = Corrector(posed, stopped)
        self.pool: list[Candidate] = []  # the best first
        self.tried: dict[Switchings, Candidate] = {}
        self.unswitched: Candidate | None = None
        self._rng = np.random.default_rng(0)
        self._count = len(posed.grid.branches)
        self._experience = Experience(self._count)
        self._reach = np.inf  # the most switchings from its anchor at which an estimate is trusted
        self._seen: set[bytes] = set()
        self._start = Correction(posed.doing_nothing, posed.merit(posed.doing_nothing), complete=True)

    @property
    def best(self) -> Candidate | None:
        return self.pool[0] if self.pool else None

    def run(self, deadline: float) -> Iterator[Candidate]:
        """Each topology as it is corrected, until none is left to try."""
        posed, idle = self._posed, 0
        most_idle = np.clip(posed.switchable.branches.sum() // 2, *_MOST_IDLE_WALKS)
        if not posed.amps_past(posed.doing_nothing.gic_a) or not posed.policy.max_actions:
            yield from self._each([frozenset()], self._start)
        for number in range(10**9):
            if idle > most_idle or self._stopped():
                return
            anchor = self._anchor(first=number < 2)
            estimator = Estimator(posed, anchor, self._experience, self._rng, self._reach)
            proposals = self._walk(estimator, deadline, kicked=number >= 2)
            idle, self._reach = (0, self._reach) if proposals else (idle + 1, 2 * self._reach)
            for estimate, switches in proposals:
                for found in self._each([frozenset(np.flatnonzero(switches).tolist())], anchor):
                    self._learn(found, switches, estimator.anchor_switches, estimate)
                    yield found
                    while (
                        found is self.best
                        and found.holds
                        and not posed.shed_mw(found.state)
                        and (fewer := self._with_one_fewer(found, estimator))
                    ):
                        yield (found := fewer)

    def correct(
        self,
        switchings: Switchings,
        moves: GridState | None,
        near: Correction | None = None,
        *,
        may_shed: bool = True,
    ) -> Candidate | None:
        """The topology with its cheapest moves, starting from those of `moves`.

        None if it is not permitted.
        """
        self._seen.add(self._flags(switchings).tobytes())
        if (state := self._posed.switched(switchings, moves)) is None:
            return None
        best, start = self.best, (near or self._start).evaluation
        gic_a = worst(self._posed.judge.switching(state).signed_gic)
        lead = best.correction.evaluation if best else None
        amps_past = self._posed.amps_past
        rivalled = lead and lead.reach == 1 and round(amps_past(lead.gic_a)) <= round(amps_past(gic_a))
        ceiling = best.rank[-1] if best and rivalled and switchings != best.switchings else np.inf
        correction, verdict = (
            self.corrector.correct(
                state,
                start,
                ceiling=ceiling,
                may_shed=may_shed,
                thorough=ceiling == np.inf and bool(best and best.holds),
            ),
            None,
        )
        while (
            self._objection
            and correction.complete
            and correction.evaluation.holds
            and (verdict := self._objection(correction)) == ""
        ):
            correction = self.corrector.correct(correction.evaluation.state, correction.evaluation)
        return self.admit(switchings, correction, verdict or "")

    def prune(self) -> None:
        """Leaves out each move that the best list does not need."""
        if (best := self.best) and not self._objection:
            self.admit(best.switchings, self.corrector.prune(best.correction))

    def reprice(self, severity: float) -> None:
        """Changes the price of a broken limit, and ranks the pool again."""
        self._posed.severity, pool = severity, self.pool
        self.pool = []
        for each in pool:
            del self.tried[each.switchings]
            self.admit(
                each.switchings,
                replace(each.correction, merit=self._posed.merit(each.correction.evaluation)),
                each.verdict,
            )

    def admit(self, switchings: Switchings, correction: Correction, verdict: str = "") -> Candidate:
        found = Candidate(
            switchings, correction, self._rank(correction, bool(verdict)), verdict, self._fault(correction)
        )
        if not switchings and correction.complete:
            self.unswitched = found
        if switchings not in self.tried or found.rank <= self.tried[switchings].rank:
            # Only the pool keeps its power flows: on a large grid they are most of the memory.
            self.tried[switchings] = replace(
                found, correction=replace(correction, evaluation=replace(correction.evaluation, results={}))
            )
            if correction.complete and correction.evaluation.holds_with_no_field:
                others = [each for each in self.pool if each.switchings != switchings]
                self.pool = sorted([*others, found], key=lambda each: each.rank)[:_POOL]
        return found

    def _fault(self, correction: Correction) -> str:
        at, limits = correction.evaluation, self._posed.limits
        if not at.reach:
            return "there is no power flow, even with no field"
        if at.reach < 1:
            return f"the voltage collapses at {at.reach * self._posed.peak_v_per_km:.2f} V/km"
        broken = np.flatnonzero((at.room < -TOLERANCE) & ~limits.is_balance)
        if not len(broken):
            return ""
        limit = int(broken[np.lexsort((at.room[broken], limits.kind[broken]))[0]])
        kind = (
            Kind(limits.kind[limit])
            .name.lower()
            .replace("_", " ")
            .replace("gic", "GIC")
            .replace("mva", "MVA")
        )
        return f"{limits.equipment(limit)} is left past its {kind} limit"

    def _rank(self, correction: Correction, refused: bool) -> tuple[float, ...]:
        """Lists that hold, by merit; then the others in the order of harm."""
        posed, at = self._posed, correction.evaluation
        if correction.complete and at.holds and not refused:
            return 0, correction.merit + _SWITCHINGS_PER_SHEDDING * posed.prices.action * (
                posed.shed_mw(at.state) > 0
            )
        return (
            1 if correction.complete else 2,
            round(1 - at.reach, 2),
            round(posed.amps_past(at.gic_a)),
            correction.merit,
        )

    def _each(self, topologies: list[Switchings], anchor: Correction) -> Iterator[Candidate]:
        for switchings in topologies:
            if not self._stopped() and (found := self.correct(switchings, anchor.evaluation.state, anchor)):
                yield found

    def _anchor(self, *, first: bool) -> Correction:
        if self.pool and (first or self._rng.random() < _FROM_THE_BEST):
            return self.pool[0].correction
        return [self._start, *(each.correction for each in self.pool)][self._rng.integers(len(self.pool) + 1)]

    def _walk(self, estimator: Estimator, deadline: float, *, kicked: bool) -> list[tuple[float, Bools]]:
        """The best few unseen topologies that differ from one another.

        A kick first undoes some switchings.
        """
        posed, rng, start = self._posed, self._rng, estimator.anchor_switches.copy()
        if kicked:
            start[rng.permutation(np.flatnonzero(start))[: rng.geometric(0.5) - (rng.random() < 0.3)]] = False
        stake = (
            _SWITCHINGS_PER_EXCESS * max(posed.prices.action, posed.mw_price) * np.exp(rng.normal() * kicked)
        )
        best = self.best and self.best.correction.evaluation
        most_amps = posed.amps_past(best.gic_a) if best and best.reach == 1 else np.inf
        found = walk(
            estimator,
            start,
            stake=stake,
            frozen=start != estimator.anchor_switches,
            seen=self._seen,
            rng=rng,
            deadline=deadline,
            patience=_PATIENCE_PAST_A_CURVE if most_amps else _PATIENCE,
            excess_price=posed.limit_price[estimator.transformers] if most_amps else None,
            gentle=True,
        )
        chosen: list[tuple[float, Bools]] = []
        for estimate, switches in found[:_LOOKED_AT_PER_WALK]:
            # The runners-up are mostly the winner again, with one trifling switching more.
            if len(chosen) == _CORRECTED_PER_WALK or any((switches >= other).all() for _, other in chosen):
                continue
            state = posed.switched(np.flatnonzero(switches).tolist())
            gic_a = None if state is None else worst(posed.judge.switching(state).signed_gic)
            if gic_a is not None and posed.amps_past(gic_a) <= most_amps:
                chosen.append((estimate, switches))
            else:
                self._seen.add(switches.tobytes())
                if state and most_amps:
                    break
        return chosen

    def _with_one_fewer(self, found: Candidate, estimator: Estimator) -> Candidate | None:
        """A better list that lacks one of these switchings, if there is one."""
        scan = estimator.scan(self._flags(found.switchings))
        own = np.flatnonzero(np.isin(scan.moves, list(found.switchings)))
        for place in own[np.argsort(scan.cost[own + 1])]:
            rest = found.switchings - {int(scan.moves[place])}
            if scan.excess[:, place + 1].any() or rest in self.tried or self._stopped():
                continue
            if (fewer := self.correct(rest, found.state, found.correction)) and fewer is self.best:
                return fewer
        return None

    def _learn(self, found: Candidate, switches: Bools, anchor: Bools, estimate: float) -> None:
        """From a corrected topology: the prices of its overloads, and how far its estimate was out."""
        posed, correction, learnt = self._posed, found.correction, self._experience
        if correction.branch_price is not None:
            priced = np.minimum(correction.branch_price, 5 * posed.harm_price)
            np.copyto(learnt.overload_price, priced, where=priced > 0)
        new, distance = switches & ~anchor, int((switches != anchor).sum())
        if found is self.best:
            self._reach = max(self._reach, _REACH_GROWTH * distance)
            return
        if not correction.evaluation.holds_with_no_field or correction.merit > _FAR_OUT * estimate:
            self._reach = max(min(self._reach, distance / _REACH_GROWTH), _LEAST_REACH)
        # The blame is shared among the new switchings, and never rules one out for good.
        most = max(posed.cost(found.state), posed.prices.action) / max(distance / _LEAST_REACH, 1)
        learnt.surprise[new] += np.clip(correction.merit - estimate, 0, most) / (2 * max(new.sum(), 1))

    def _flags(self, switchings: Switchings) -> Bools:
        flags = np.zeros(2 * self._count, dtype=bool)
        flags[list(switchings)] = True
        return flags
