"""Solve a relaxation on HiGHS, with its convex shapes outer-approximated by cuts.

Cuts only ever under-state the shapes, so each dual bound on the way is proven for the whole problem.
"""

import math
import time
from collections.abc import Iterator
from typing import Any, Protocol

import highspy
import numpy as np

from optimizer.bounds.gic_terms import AMPS
from optimizer.bounds.matrices import Matrices
from optimizer.formulation.economic import EconomicProblem
from optimizer.model.arrays import Bools, Floats

_CUT_TOLERANCE = 1e-3
_MOST_ROUNDS = 25
_DEVEX = 1
_LEAST_PROGRESS = 1e-4
_Status = highspy.HighsModelStatus


class Listener(Protocol):
    def proven(self, bound: float) -> None:
        """No plan costs less. Infinite when there is no plan at all."""

    def candidate(self, closed: Bools) -> None:
        """A topology that is good in the relaxation."""

    def enough(self) -> bool:
        """Whether to stop now."""


class OuterApproximation:
    def __init__(self, matrices: Matrices) -> None:
        self.matrices = matrices
        self.bound = -math.inf
        self._money = max(float(np.abs(matrices.cost).max(initial=0.0)) / 1e3, 1e-9)
        self._rows: list[tuple[Any, Floats, Floats]] = [
            (matrices.rows, matrices.row_lower, matrices.row_upper)
        ]
        self._keep(matrices.first_cuts())
        self._fixed: Any = None
        self._first_exact_row = 0

    def _keep(self, cuts: Any) -> None:
        self._rows.append((cuts, np.full(cuts.shape[0], -np.inf), np.zeros(cuts.shape[0])))

    def _highs(self) -> Any:
        matrices, highs = self.matrices, highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.addVars(matrices.size, matrices.lower, matrices.upper)
        highs.changeColsCost(matrices.size, np.arange(matrices.size), matrices.cost / self._money)
        highs.changeObjectiveOffset(matrices.offset / self._money)
        for block in self._rows:
            _add_rows(highs, *block)
        return highs

    def _prove(self, bound: float, listener: Listener) -> None:
        if bound > self.bound:
            self.bound = bound
            listener.proven(bound)

    def tighten(self, listener: Listener, deadline: float) -> None:
        """Add cuts around the optimum of the linear relaxation."""
        for value in self._rounds(self._highs(), listener, deadline):
            self._prove(value, listener)

    def bound_topology(
        self, problem: EconomicProblem, listener: Listener, deadline: float, closed: Bools
    ) -> float:
        """A bound for one topology alone, with its exact GIC and heating. The cuts that it needs are kept."""
        matrices, gic_a = self.matrices, problem.gic_a(problem.topology(closed))
        rows, count = matrices.transformers, len(matrices.high_voltage)
        if self._fixed is None:
            self._fixed = self._highs()
            self._first_exact_row = self._fixed.getNumRow()
            for column in (*matrices.allowed[:count], *matrices.v_gic):
                self._fixed.addRow(-np.inf, np.inf, 1, [column], [1.0])
        highs, gic, allowed = (
            self._fixed,
            gic_a[rows] / AMPS,
            problem.allowed_current(gic_a)[rows],
        )
        columns = np.concatenate([matrices.breakers, matrices.gic, matrices.allowed])
        lower = np.concatenate([closed, gic, np.zeros(len(gic))])
        highs.changeColsBounds(len(columns), columns, lower, np.concatenate([closed, gic + 1e-6, allowed]))
        # With GIC known, allowed power and reactive loss are both linear in the voltage.
        share = allowed / problem.limits.vm_max[problem.grid.transformers.high_bus[rows]]
        for k, voltage in enumerate(matrices.high_voltage):
            heating, loss = self._first_exact_row + k, self._first_exact_row + count + k
            if np.isfinite(share[k]):
                highs.changeCoeff(heating, voltage, -share[k])
                highs.changeRowBounds(heating, -np.inf, 0.0)
            highs.changeCoeff(loss, voltage, -gic[k])
            highs.changeRowBounds(loss, 0.0, np.inf)
        return max(self._rounds(highs, listener, deadline), default=-math.inf)

    def _rounds(self, highs: Any, listener: Listener, deadline: float) -> Iterator[float]:
        # Steepest-edge weights are rebuilt after each change of the model, at more cost than the solve.
        highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        values = [-math.inf, -math.inf]
        for _ in range(_MOST_ROUNDS):
            if listener.enough() or (left := deadline - time.monotonic()) <= 0:
                return
            highs.setOptionValue("time_limit", highs.getRunTime() + left)
            if (status := _run(highs)) == _Status.kInfeasible:
                yield math.inf
            if status != _Status.kOptimal:
                return
            yield (value := highs.getObjectiveValue() * self._money)
            cuts = self.matrices.cuts_against(np.array(highs.getSolution().col_value), _CUT_TOLERANCE)
            if not cuts.shape[0] or value - values[-2] < _LEAST_PROGRESS * abs(value):
                return
            values.append(value)
            self._keep(cuts)
            _add_rows(highs, *self._rows[-1])

    def branch(
        self,
        listener: Listener,
        deadline: float,
        *,
        gap: float,
        cutoff: float = math.inf,
    ) -> Bools | None:
        """Branch and bound, to a relative gap. Nothing that costs `cutoff` or more is explored.

        Returns the best topology if the search finished with one.
        """
        matrices, highs = self.matrices, self._highs()
        if not len(matrices.integer):
            highs.addVar(0, 1)  # HiGHS reports a dual bound only for a model with an integer
        integer = matrices.integer if len(matrices.integer) else np.array([matrices.size])
        highs.changeColsIntegrality(len(integer), integer, np.ones(len(integer), dtype=np.uint8))
        highs.setOptionValue("time_limit", max(deadline - time.monotonic(), 0.0))
        highs.setOptionValue("mip_rel_gap", gap)
        if math.isfinite(cutoff):
            highs.setOptionValue("objective_bound", cutoff / self._money)

        def progress(event: Any) -> None:
            if math.isfinite(event.data_out.mip_dual_bound):
                self._prove(min(event.data_out.mip_dual_bound * self._money, cutoff), listener)
            event.data_in.user_interrupt = listener.enough()

        def improved(event: Any) -> None:
            listener.candidate(np.asarray(event.data_out.mip_solution)[matrices.breakers] > 0.5)

        highs.cbMipInterrupt.subscribe(progress)
        highs.cbMipImprovingSolution.subscribe(improved)
        status, bound = _run(highs), highs.getInfo().mip_dual_bound * self._money
        if status == _Status.kInfeasible:
            self._prove(cutoff, listener)
        elif status in (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt) and math.isfinite(bound):
            self._prove(min(bound, cutoff), listener)
        if status != _Status.kOptimal:
            return None
        return np.array(highs.getSolution().col_value)[matrices.breakers] > 0.5


def _run(highs: Any) -> Any:
    """The model's status. After a run that failed it is stale, and would prove nothing.

    No number of threads is asked for: HiGHS has one pool for the process, and fails any run that wants
    another.
    """
    return _Status.kSolveError if highs.run() == highspy.HighsStatus.kError else highs.getModelStatus()


def _add_rows(highs: Any, rows: Any, lower: Floats, upper: Floats) -> None:
    highs.addRows(rows.shape[0], lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
