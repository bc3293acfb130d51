"""Which switches a walk may use: all that are permitted, or on a large grid those that matter most."""

import numpy as np

from optimizer.correction.correct import Correction
from optimizer.formulation.operator import OperatorProblem
from optimizer.model.arrays import Bools, Floats, Ints

_FEWEST, _MOST = 120, 360  # a walk's steps cost in proportion
_PER_HOT_TRANSFORMER = 8
_MOST_HOT = 120
_HOT_FROM = 0.55  # of the end of a curve; the default one starts to derate about there


def candidate_switches(
    problem: OperatorProblem,
    anchor: Correction,
    switched: Bools,
    flow_influence: Floats,
    rng: np.random.Generator,
) -> Ints:
    """`flow_influence` says, by branch, how much switching it bears on the flows that bind."""
    grid, count, at = problem.grid, len(problem.grid.branches), anchor.evaluation
    allowed = np.r_[problem.switchable.branches, problem.switchable.blockers]
    if allowed.sum() <= _MOST:
        return np.flatnonzero(allowed)
    known, switching, rows = (
        problem.judge.switching(at.state),
        problem.judge.gic_switching,
        grid.transformers.branch,
    )
    stress = at.gic_a / problem.limits.curves.cutoff_a
    hot = _largest(stress * (stress > (1.0 if stress.max(initial=0) > 1 else _HOT_FROM)))
    price = np.zeros(len(stress))
    if anchor.mvar_price is not None and anchor.branch_price is not None:
        price[: len(rows)] = (
            anchor.mvar_price[grid.transformers.high_bus] * grid.mvar_per_amp + anchor.branch_price[rows]
        )
    own = np.zeros(count)
    own[rows] = (stress + hot)[: len(rows)]
    size = (
        np.clip(_PER_HOT_TRANSFORMER * (hot.sum() + switched.sum()), _FEWEST, _MOST)
        if at.reach == 1
        else _MOST
    )
    chosen = switched.copy()
    for score, share in (
        (switching.influence(known.circuit, hot.astype(float))[: 2 * count], 0.45),
        (switching.influence(known.circuit, price * _largest(price * stress))[: 2 * count], 0.25),
        (np.tile(own, 2), 0.1),
        (np.append(flow_influence, np.zeros(count)), 0.15),
        (rng.random(2 * count), 0.05),
    ):
        best = np.argsort(np.where(allowed & ~chosen, -score, np.inf))[: int(share * size)]
        chosen[best[score[best] > 0]] = True
    return np.flatnonzero(chosen & allowed)


def _largest(values: Floats) -> Bools:
    return np.asarray(
        (values > 0) & (values >= np.sort(np.append(values, 0.0))[-min(_MOST_HOT, len(values) + 1)])
    )
