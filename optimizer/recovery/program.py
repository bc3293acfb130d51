"""A nonlinear program whose only nonlinear rows are the AC network's, solved by Ipopt."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

import cyipopt
import numpy as np
from numpy.typing import ArrayLike

from optimizer.model.arrays import Floats, Ints
from optimizer.physics.flows import LOWER_TRIANGLE, Ends, Flows

_MOST_ITERATIONS = 150
_SOLVED, _ACCEPTABLE = 0, 1


@dataclass(frozen=True, eq=False)
class Block:
    """Variables or rows of one kind, keyed by the equipment that they belong to."""

    keys: Ints
    at: Ints


Memory = Mapping[str, tuple[Ints, Floats]]
"""By block: its keys and, for each, (value, lower multiplier, upper multiplier) or a row's multiplier."""


def recall(memory: Memory, name: str, size: int) -> Floats:
    """A block's values or multipliers by equipment row, 0 where it had none."""
    full = np.zeros(size)
    if name in memory:
        keys, values = memory[name]
        full[keys] = values[0]
    return full


class AcProgram:
    """Rows 0..2n are the buses' balances: flow out + shunt v^2 + (linear terms) = the given value.

    Anything else is added as named blocks, so that one solution can start another on a different topology.
    """

    def __init__(self, buses: Ints, ends: Ends, shunt: Floats) -> None:
        self.n, self.ends, self._shunt = len(buses), ends, shunt
        self.columns: dict[str, Block] = {}
        self.rows: dict[str, Block] = {}
        self._variables = np.zeros((5, 0))  # lower, upper, start, linear cost, quadratic cost
        self._row_bounds = np.zeros((2, 0))
        self._entries = np.zeros((3, 0))  # row, column, coefficient
        self._capped, self._cap_rows = np.zeros((2, 0), dtype=np.int64)
        self._cap_scale, self._cap_by_voltage = np.zeros((2, 0))
        self._cost_rows = np.zeros(0, dtype=np.int64)
        self._x = np.zeros(0)
        self._deadline = np.inf
        self.iterations = 0

    def add_variables(
        self,
        name: str,
        keys: Ints,
        lower: ArrayLike,
        upper: ArrayLike,
        start: ArrayLike = 0.0,
        cost: ArrayLike = 0.0,
        square_cost: ArrayLike = 0.0,
    ) -> Ints:
        """The first two blocks are the buses' angles and magnitudes."""
        at = self._variables.shape[1] + np.arange(len(keys))
        self.columns[name] = Block(keys, at)
        self._variables = _extended(self._variables, len(keys), lower, upper, start, cost, square_cost)
        return at

    def add_cost(self, columns: Ints, cost: ArrayLike, square_cost: ArrayLike = 0.0) -> None:
        self._variables[3, columns] += np.asarray(cost, dtype=float)
        self._variables[4, columns] += np.asarray(square_cost, dtype=float)

    def add_rows(self, name: str, keys: Ints, lower: ArrayLike, upper: ArrayLike) -> Ints:
        at = self._row_bounds.shape[1] + np.arange(len(keys))
        self.rows[name] = Block(keys, at)
        self._row_bounds = _extended(self._row_bounds, len(keys), lower, upper)
        return at

    def add_terms(self, rows: Ints, columns: ArrayLike, coefficient: ArrayLike) -> None:
        self._entries = _extended(self._entries, len(rows), rows, columns, coefficient)

    def add_caps(self, name: str, keys: Ints, ends: Ints, cap: Floats, *, on_current: bool) -> Ints:
        """Rows (P^2 + Q^2) / cap^2 <= 1, or <= u^2 for a cap on current."""
        rows = self.add_rows(name, keys, -np.inf, float(not on_current))
        self._capped, self._cap_rows = np.append(self._capped, ends), np.append(self._cap_rows, rows)
        self._cap_scale = np.append(self._cap_scale, np.maximum(cap, 1e-5) ** -2)
        self._cap_by_voltage = np.append(self._cap_by_voltage, np.full(len(rows), float(on_current)))
        return rows

    def cap_objective(self, most: float) -> None:
        self._cost_rows = self.add_rows("cost_cap", np.arange(1), -np.inf, most)

    def prepare(self) -> None:
        """Fix the sparsity patterns, once every block has been added."""
        n, near, far = self.n, self.ends.near, self.ends.far
        self._size, self._count = self._variables.shape[1], self._row_bounds.shape[1]
        self._entry_row, self._entry_column = self._entries[:2].astype(np.int64)
        local = np.array([near, far, n + near, n + far])
        magnitudes, everything = n + np.arange(n), np.arange(self._size)
        rows = [np.tile(near, 4), np.tile(n + near, 4), np.tile(self._cap_rows, 4), np.arange(2 * n)]
        columns = [local.ravel(), local.ravel(), local[:, self._capped].ravel(), magnitudes, magnitudes]
        rows.append(np.repeat(self._cost_rows, self._size))
        columns.append(np.tile(everything, len(self._cost_rows)))
        self._jacobian = _Pattern(
            np.concatenate([*rows, self._entry_row]),
            np.concatenate([*columns, self._entry_column]),
            self._size,
        )
        first, second = (np.append(local[side].ravel(), everything) for side in LOWER_TRIANGLE)
        self._hessian = _Pattern(np.maximum(first, second), np.minimum(first, second), self._size)

    def _at(self, x: Floats) -> Flows:
        if not np.array_equal(x, self._x):
            self._x, self._flows = x.copy(), Flows(self.ends, x[: self.n], x[self.n : 2 * self.n])
        return self._flows

    # The methods that Ipopt calls, by the names that cyipopt gives them.

    def objective(self, x: Floats) -> float:
        return float((self._variables[3] + self._variables[4] * x) @ x)

    def gradient(self, x: Floats) -> Floats:
        return np.asarray(self._variables[3] + 2 * self._variables[4] * x)

    def constraints(self, x: Floats) -> Floats:
        n, near, flows, k = self.n, self.ends.near, self._at(x), self._capped
        square = x[n : 2 * n] ** 2
        rows = np.bincount(self._entry_row, self._entries[2] * x[self._entry_column], self._count).astype(
            float
        )
        rows[:n] += np.bincount(near, flows.p, n) + self._shunt[0] * square
        rows[n : 2 * n] += np.bincount(near, flows.q, n) + self._shunt[1] * square
        size = (flows.p[k] ** 2 + flows.q[k] ** 2) * self._cap_scale
        rows[self._cap_rows] += size - self._cap_by_voltage * square[near[k]]
        rows[self._cost_rows] = self.objective(x)
        return rows

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._jacobian.rows, self._jacobian.columns

    def jacobian(self, x: Floats) -> Floats:
        flows, k, magnitude = self._at(x), self._capped, x[self.n : 2 * self.n]
        dp, dq = flows.gradients()
        caps = 2 * self._cap_scale * (flows.p[k] * dp[:, k] + flows.q[k] * dq[:, k])
        caps[2] -= 2 * self._cap_by_voltage * magnitude[self.ends.near[k]]
        shunts = 2 * self._shunt * magnitude
        cost = self.gradient(x) if len(self._cost_rows) else x[:0]
        return self._jacobian.gather(
            dp.ravel(), dq.ravel(), caps.ravel(), shunts.ravel(), cost, self._entries[2]
        )

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._hessian.rows, self._hessian.columns

    def hessian(self, x: Floats, multipliers: Floats, objective_weight: float) -> Floats:
        n, near, flows, k = self.n, self.ends.near, self._at(x), self._capped
        on_caps = multipliers[self._cap_rows]
        weight = np.bincount(k, 2 * on_caps * self._cap_scale, len(near))
        local = flows.hessian(multipliers[near] + weight * flows.p, multipliers[n + near] + weight * flows.q)
        dp, dq = flows.gradients()
        i, j = LOWER_TRIANGLE
        local += weight * (dp[i] * dp[j] + dq[i] * dq[j])
        diagonal = 2 * (objective_weight + multipliers[self._cost_rows].sum()) * self._variables[4]
        diagonal[n : 2 * n] += 2 * (
            self._shunt[0] * multipliers[:n] + self._shunt[1] * multipliers[n : 2 * n]
        )
        diagonal[n : 2 * n] -= 2 * np.bincount(near[k], on_caps * self._cap_by_voltage, n)
        return self._hessian.gather(local.ravel(), diagonal)

    def intermediate(self, _mode: int, iteration: int, *_: float) -> bool:
        # Older builds of Ipopt have no wall-clock limit of their own.
        self.iterations = iteration
        return time.monotonic() < self._deadline

    def solve(self, deadline: float, memory: Memory | None = None) -> Memory | None:
        """A local optimum, or None if there was none to be found by the deadline."""
        if time.monotonic() >= deadline:
            return None
        self.prepare()
        self._deadline = deadline
        lower, upper = self._variables[:2]
        ipopt = cyipopt.Problem(self._size, self._count, self, lower, upper, *self._row_bounds)
        for option, value in {**_OPTIONS, **(_WARM_OPTIONS if memory else {})}.items():
            ipopt.add_option(option, value)
        start, multipliers = np.zeros((3, self._size)), np.zeros((1, self._count))
        start[0] = self._variables[2]
        for blocks, target in ((self.columns, start), (self.rows, multipliers)):
            for name, block in blocks.items():
                if memory and name in memory:
                    keys, values = memory[name]
                    _, ours, theirs = np.intersect1d(
                        block.keys, keys, assume_unique=True, return_indices=True
                    )
                    target[:, block.at[ours]] = values[:, theirs]
        x, result = ipopt.solve(np.clip(start[0], lower, upper), multipliers[0], start[1], start[2])
        ipopt.close()
        if result["status"] not in (_SOLVED, _ACCEPTABLE):
            return None
        return self.memory(
            np.array([np.clip(x, lower, upper), result["mult_x_L"], result["mult_x_U"]]), result["mult_g"]
        )

    def ranges(self) -> tuple[Floats, Floats]:
        """(lower, upper, start) by variable, and (lower, upper) by row."""
        return self._variables[:3], self._row_bounds

    def memory(self, found: Floats, multipliers: Floats) -> Memory:
        return {name: (block.keys, found[:, block.at]) for name, block in self.columns.items()} | {
            name: (block.keys, multipliers[None, block.at]) for name, block in self.rows.items()
        }


_OPTIONS: dict[str, str | int | float] = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    "max_iter": _MOST_ITERATIONS,
    "tol": 1e-5,
    "barrier_tol_factor": 100.0,
    "constr_viol_tol": 1e-7,
    "acceptable_tol": 1e-4,
    "acceptable_constr_viol_tol": 1e-6,
    "acceptable_iter": 4,
    "bound_relax_factor": 1e-9,
    "mu_init": 1e-1,
    "nlp_scaling_method": "none",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}
_WARM_OPTIONS: dict[str, str | int | float] = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-3,
    "warm_start_bound_push": 1e-2,
    "warm_start_bound_frac": 1e-2,
    "warm_start_slack_bound_push": 1e-2,
    "warm_start_slack_bound_frac": 1e-2,
    "warm_start_mult_bound_push": 1e-2,
}


class _Pattern:
    """A sparsity pattern whose repeated entries are added together."""

    def __init__(self, rows: Ints, columns: Ints, width: int) -> None:
        places, self._slot = np.unique(rows * width + columns, return_inverse=True)
        self.rows, self.columns = np.divmod(places, width)

    def gather(self, *values: Floats) -> Floats:
        return np.asarray(np.bincount(self._slot, np.concatenate(values)), dtype=float)


def _extended(table: Floats, count: int, *lines: ArrayLike) -> Floats:
    more = np.empty((len(lines), count))
    for place, line in enumerate(lines):
        more[place] = line
    return np.concatenate([table, more], axis=1)
