"""A feasible point near a given one, by least-norm Newton steps.

Where any safe point will do and one is close by, this takes a few factorisations where an interior-point
method takes dozens. Failing here proves nothing; the caller goes on to Ipopt.
"""

import time

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from optimizer.model.arrays import Floats
from optimizer.recovery.program import AcProgram, Memory

_MOST_STEPS = 14
_TOLERANCE = 1e-7
_INSIDE = 1e-5


def project(program: AcProgram, deadline: float) -> Memory | None:
    program.prepare()
    (lower, upper, start), (row_lower, row_upper) = program.ranges()
    x = np.clip(start, lower, upper)
    rows, columns = program.jacobianstructure()
    # A variable moves in proportion to its range. A slack, with no upper bound, stays at 0.
    freedom = np.minimum(upper - lower, 1.0) ** 2 * ~(np.isfinite(lower) & np.isinf(upper))
    ease = np.ones(len(x))
    held = row_lower == row_upper
    inside = np.minimum(_INSIDE, (row_upper - row_lower) / 2)
    target = np.where(held, row_lower, 0.0)
    misses: list[float] = []
    for _ in range(_MOST_STEPS):
        value = program.constraints(x)
        miss = np.abs(value - np.clip(value, row_lower, row_upper))
        if miss.max() < _TOLERANCE:
            return program.memory(np.array([x, 0 * x, 0 * x]), np.zeros(len(value)))
        misses.append(miss.max())
        stalled = len(misses) > 3 and misses[-1] > 0.5 * max(misses[-3:-1])
        if stalled or not misses[-1] < 1e4 or time.monotonic() >= deadline:
            return None
        broken = ~held & (miss > 0)
        target[broken] = np.clip(value, row_lower + inside, row_upper - inside)[broken]
        held |= broken
        jacobian = sparse.csr_array((program.jacobian(x), (rows, columns)), shape=(len(value), len(x)))[held]
        for _ in range(4):
            if (step := _least_step(jacobian, freedom * ease, (target - value)[held])) is None:
                return None
            # What would pass its bound slows down to about reach it, and the others take up the rest.
            room = np.abs(np.clip(x + step, lower, upper) - x)
            if not (passing := np.abs(step) > room + 1e-9).any():
                break
            ease[passing] *= 0.5 * room[passing] / np.abs(step[passing])
        x = np.clip(x + step, lower, upper)
    return None


def _least_step(jacobian: sparse.csr_array, freedom: Floats, wanted: Floats) -> Floats | None:
    weighted = jacobian * freedom
    normal = (weighted @ jacobian.T + 1e-11 * sparse.eye_array(len(wanted))).tocsc()
    try:
        factor = splu(
            normal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )
    except RuntimeError:  # singular
        return None
    return np.asarray(weighted.T @ factor.solve(wanted))
