"""Iterated local search over switchings: walk on the estimate, correct the best few, learn, and go again."""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from optimizer.correction.correct import Correction, Corrector
from optimizer.formulation.operator import OperatorProblem, Switchings
from optimizer.model.arrays import Bools
from optimizer.model.state import GridState
from optimizer.physics.gic import worst
from optimizer.search.operator.estimate import OperatorEstimator
from optimizer.search.operator.experience import Experience
from optimizer.search.operator.pool import Candidate, Pool
from optimizer.search.walk import walk

_CORRECTED_PER_WALK, _LOOKED_AT_PER_WALK = 2, 12
# The search is exhausted after a walk that offers nothing for every two switches, within this range.
_MOST_IDLE_WALKS = (10, 200)
_PATIENCE, _PATIENCE_PAST_A_CURVE = 15, 60  # a walk's steps without a gain
_SWITCHINGS_PER_EXCESS = 10  # what a walk first pays to remove GIC as large as the curve's end
_FEWER_TRIED = 2  # while the search goes on, a best list is tried without this many of its switchings
_PLAIN_WALKS = 2  # the first start from the best topology as it is; later ones are kicked
_FROM_THE_BEST = 0.7  # the share of kicked walks that start from the best, and not a rival or the start
_KICK_SMALLER = 0.3  # the chance that a kick undoes one switching fewer, which may be none


class OperatorSearch:
    def __init__(
        self,
        problem: OperatorProblem,
        stopped: Callable[[], bool],
        objection: Callable[[Correction], str | None] | None = None,
    ) -> None:
        """`objection` may refuse a correction that holds, or add scenarios to the problem and return ""."""
        self._problem, self._stopped, self._objection = problem, stopped, objection
        self._corrector, self.pool = Corrector(problem, stopped), Pool(problem)
        self._rng, self._experience = np.random.default_rng(0), Experience(problem)
        self._seen: set[bytes] = set()
        self._estimator: OperatorEstimator | None = None  # the last walk's
        self._start = Correction(problem.doing_nothing, problem.merit(problem.doing_nothing), complete=True)

    def run(self, deadline: float) -> Iterator[Candidate]:
        """Each topology as it is corrected, until none is left to try."""
        problem, experience, idle = self._problem, self._experience, 0
        if not problem.amps_past(problem.doing_nothing.gic_a) or not problem.policy.max_actions:
            yield from self._corrected(frozenset(), self._start)
        for walks in count():
            if idle > np.clip(problem.switchable.branches.sum() // 2, *_MOST_IDLE_WALKS) or self._stopped():
                return
            anchor = self._anchor(kicked=walks >= _PLAIN_WALKS)
            self._estimator = estimator = OperatorEstimator(problem, anchor, experience, self._rng)
            offers = self._walk(estimator, deadline, kicked=walks >= _PLAIN_WALKS)
            idle, experience.reach = (0, experience.reach) if offers else (idle + 1, 2 * experience.reach)
            for estimate, switches in offers:
                for found in self._corrected(frozenset(np.flatnonzero(switches).tolist()), anchor):
                    experience.learn(
                        found, switches, estimator.anchor_switches, estimate, best=found is self.pool.best
                    )
                    yield found
                    yield from self._with_fewer(found, _FEWER_TRIED)

    def correct(
        self,
        switchings: Switchings,
        moves: GridState | None,
        near: Correction | None = None,
        *,
        may_shed: bool = True,
    ) -> Candidate | None:
        """The topology with its cheapest moves, starting from `moves`. None if it is not permitted."""
        self._seen.add(self._problem.flags(switchings).tobytes())
        if (state := self._problem.switched(switchings, moves)) is None:
            return None
        best, ceiling, objection = self.pool.best, np.inf, None
        if (
            best
            and best.reach == 1
            and switchings != best.switchings
            and round(self._amps_past(best.state)) <= round(self._amps_past(state))
        ):
            ceiling = best.rank[-1]
        thorough, start = ceiling == np.inf and bool(best and best.holds), (near or self._start).evaluation
        found = self._corrector.correct(state, start, ceiling=ceiling, may_shed=may_shed, thorough=thorough)
        while self._objection and found.complete and found.evaluation.holds:
            if (objection := self._objection(found)) != "":
                break
            found = self._corrector.correct(found.evaluation.state, found.evaluation)
        return self.pool.admit(switchings, found, objection or "")

    def prune(self) -> None:
        """Leaves out each switching, and then each move, that the best list does not need."""
        if self.pool.best:
            list(self._with_fewer(self.pool.best, None))
        if (best := self.pool.best) and not self._objection:
            self.pool.admit(best.switchings, self._corrector.prune(best.correction))

    def _amps_past(self, state: GridState) -> float:
        return self._problem.amps_past(worst(self._problem.judge.switching(state).signed_gic))

    def _corrected(self, switchings: Switchings, anchor: Correction) -> Iterator[Candidate]:
        if not self._stopped() and (found := self.correct(switchings, anchor.evaluation.state, anchor)):
            yield found

    def _anchor(self, *, kicked: bool) -> Correction:
        anchors = [self._start, *(each.correction for each in self.pool.leaders)]
        if len(anchors) > 1 and (not kicked or self._rng.random() < _FROM_THE_BEST):
            return anchors[1]
        return anchors[self._rng.integers(len(anchors))]

    def _walk(
        self, estimator: OperatorEstimator, deadline: float, *, kicked: bool
    ) -> list[tuple[float, Bools]]:
        """The best few unseen topologies that differ from one another. A kick first undoes switchings."""
        problem, rng, start, best = self._problem, self._rng, estimator.anchor_switches.copy(), self.pool.best
        if kicked:
            start[
                rng.permutation(np.flatnonzero(start))[: rng.geometric(0.5) - (rng.random() < _KICK_SMALLER)]
            ] = False
        stake = _SWITCHINGS_PER_EXCESS * max(problem.prices.action, problem.mw_price)
        most_amps = self._amps_past(best.state) if best and best.reach == 1 else np.inf
        found = walk(
            estimator,
            start,
            stake=stake * np.exp(rng.normal() * kicked),
            frozen=start != estimator.anchor_switches,
            seen=self._seen,
            rng=rng,
            deadline=deadline,
            patience=_PATIENCE_PAST_A_CURVE if most_amps else _PATIENCE,
            excess_price=problem.limit_price[estimator.transformers] if most_amps else None,
            gentle=True,
        )
        chosen: list[tuple[float, Bools]] = []
        for estimate, switches in found[:_LOOKED_AT_PER_WALK]:
            # The runners-up are mostly the winner again, with one trifling switching more.
            if len(chosen) == _CORRECTED_PER_WALK or any((switches >= other).all() for _, other in chosen):
                continue
            state = problem.switched(np.flatnonzero(switches).tolist())
            if state and self._amps_past(state) <= most_amps:
                chosen.append((estimate, switches))
            else:
                self._seen.add(switches.tobytes())
                if state and most_amps:
                    break
        return chosen

    def _with_fewer(self, found: Candidate, most: int | None) -> Iterator[Candidate]:
        """From a best list that sheds nothing: each better one that lacks one more of its switchings."""
        if found is not self.pool.best or not found.holds or self._problem.shed_mw(found.state):
            return
        rests = [found.switchings - {switch} for switch in self._least_needed_first(found)]
        for rest in [rest for rest in rests if rest not in self.pool.tried][:most]:
            for fewer in self._corrected(rest, found.correction):
                if fewer is self.pool.best:
                    yield fewer
                    yield from self._with_fewer(fewer, most)
                    return

    def _least_needed_first(self, found: Candidate) -> list[int]:
        """Its switchings, but for those without which a transformer is past the end of its curve."""
        if self._estimator is None:
            return []
        near = self._estimator.scan(self._problem.flags(found.switchings))
        own = np.flatnonzero(np.isin(near.moves, list(found.switchings)) & ~near.excess[:, 1:].any(axis=0))
        return [int(switch) for switch in near.moves[own[np.argsort(near.cost[own + 1])]]]
