"""What flows, GIC and switchings are worth in dollars near one corrected state, the anchor.

Most come as a pair. The direct cost counts in full. The other is at the anchor's prices, which are slopes,
and so can save only so much.
"""

import numpy as np

from optimizer.correction.correct import Correction
from optimizer.formulation.judge import NO_FIELD
from optimizer.formulation.operator import OperatorProblem
from optimizer.model.arrays import NONE, Bools, Floats, Ints

_MW_PER_MW_STOPPED = 2.2  # moved: the unit's own, as much again elsewhere, and the losses
_CONTROLS_PER_STOPPED_UNIT = 3
# Until a linear program has priced it, a Mvar drawn counts as this many MW moved; more if voltage collapses.
_MW_PER_MVAR, _MW_PER_MVAR_AT_COLLAPSE = 0.05, 0.5
_DEAREST_IN_MW_SHED = 3  # higher prices come from limits that the anchor breaks, and say little about others
_MOST_AMPLIFIED = 3.0
_MEAN_OVER_BEARINGS = 2 / np.pi  # of a transformer's GIC, as a share of its worst


class MarginalPrices:
    def __init__(self, problem: OperatorProblem, anchor: Correction) -> None:
        grid, at, b, base = problem.grid, anchor.evaluation, problem.grid.branches, problem.grid.base_mva
        solution = at.results[at.heaviest].solution or at.results[NO_FIELD].solution
        assert solution is not None
        self._problem, self._at, self.solution = problem, at, solution
        self.p_mw = (
            np.where(at.topology.running, at.state.p_mw, problem.start.p_mw) * problem.topology.running
        )
        dearest = _DEAREST_IN_MW_SHED * problem.harm_price
        room = np.zeros(len(b)) if anchor.branch_price is None else anchor.branch_price
        mvar = np.zeros(len(grid.buses)) if anchor.mvar_price is None else anchor.mvar_price
        self.room: Floats = base * np.minimum(room, dearest)  # by branch, for each per unit
        self._mvar = mvar = mvar * min(dearest / np.abs(mvar).max(initial=1e-9), 1.0)

        direct = _MW_PER_MVAR if problem.doing_nothing.reach == 1 else _MW_PER_MVAR_AT_COLLAPSE
        by_bus = np.array([np.full(len(mvar), problem.mw_price * direct), mvar])
        along = (by_bus[:, b.from_bus] + by_bus[:, b.to_bus]) / 2 * base
        self.per_square: Floats = along * b.x  # pair x branch, for the square of its flow
        self.per_square[0] += problem.mw_price * base * np.maximum(b.r, 0)
        self.in_service: Floats = -along * b.charging
        per_amp = by_bus[:, grid.transformers.high_bus] * grid.mvar_per_amp * _MEAN_OVER_BEARINGS
        self.per_amp: Floats = np.pad(per_amp, ((0, 0), (0, len(problem.limits.implied))))

    def behind_step_ups(self, by_unit: Floats | Bools) -> Floats:
        """By branch: the sum over the running units that stop when it opens."""
        grid, running = self._problem.grid, self._problem.topology.running
        return np.asarray(np.bincount(grid.step_up + 1, by_unit * running, len(grid.branches) + 1)[1:], float)

    def of_switches(self, switches: Ints, meshed: Ints, impedance: Floats) -> Floats:
        """Pair x switch. `meshed` is its branch, or NONE; `impedance` is that of the loop which it is in."""
        problem, prices, b, at = self._problem, self._problem.prices, self._problem.grid.branches, self._at
        stopping = (
            _MW_PER_MW_STOPPED * problem.mw_price * np.abs(self.p_mw)
            + _CONTROLS_PER_STOPPED_UNIT * prices.control
        )
        support = self._mvar[problem.grid.generators.bus] * self.solution.q_mvar
        breakers = [prices.action + self.behind_step_ups(stopping), self.behind_step_ups(support)]
        costs = np.hstack([breakers, np.outer([prices.control, 0], np.ones(len(b)))])[:, switches]

        # A branch brings Mvar to where they are dear: more than its flow shows, if there are few others.
        rows, vm = meshed[meshed != NONE], np.where(at.topology.live, self.solution.x.magnitude, 1.0)
        f, t, size = b.from_bus[rows], b.to_bus[rows], np.hypot(b.r, b.x)[rows]
        brought = (vm[f] / problem.start.tap[rows] - vm[t]) * (self._mvar[t] - self._mvar[f]) / size
        alone = np.clip(np.abs(impedance[meshed != NONE]) / size, 1e-6, 1)
        brought *= np.where(at.state.closed[rows], np.minimum(1 / alone, _MOST_AMPLIFIED), alone)
        costs[1, meshed != NONE] += problem.grid.base_mva * np.where(
            problem.start.closed[rows], brought, -brought
        )
        return costs
