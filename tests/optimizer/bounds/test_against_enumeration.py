"""On grids small enough to try every topology in AC, no bound may pass the best of them."""

import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.bounds import ladder
from optimizer.bounds.copper_plate import CopperPlate
from optimizer.bounds.dc_bounds import dc_bounds
from optimizer.bounds.matrices import Matrices
from optimizer.bounds.outer import OuterApproximation
from optimizer.bounds.relaxation import relaxation
from optimizer.model.field import Field
from optimizer.physics.gic import Circuit, Exposure
from optimizer.planning.news import NO_BOUND, Job
from optimizer.posed import Posed
from optimizer.recovery.network import AcSolver
from optimizer.recovery.program import recall
from optimizer.recovery.settle import settle
from optimizer.verification.verify import verify
from tests.optimizer.grids import every_topology, problem_on, small_grid

CASES = [(seed, policy) for seed in range(4) for policy in ("economic", "operator")]


@cache
def enumerated(seed, policy):
    rng = np.random.default_rng(seed)
    bearing = rng.uniform(0, 180) if policy == "economic" or seed % 2 else None
    problem = problem_on(small_grid(seed), rng.uniform(3, 7), bearing, policy, n1="off")
    posed = Posed(problem, settle(AcSolver(Posed(problem)), math.inf) if policy == "operator" else None)
    return posed, every_topology(posed)


class Record:
    def __init__(self):
        self.bound, self.candidates = -math.inf, []

    def proven(self, bound):
        self.bound = bound

    def candidate(self, closed):
        self.candidates.append(closed)

    def enough(self):
        return False


@pytest.mark.parametrize(("seed", "policy"), CASES)
def test_no_rung_passes_the_best_ac_cost(seed, policy):
    posed, found = enumerated(seed, policy)
    best, bounds = found[0].cost, [CopperPlate(posed).bound]
    for rung in (ladder.COMMITMENT, ladder.CONES, ladder.CIRCUIT, ladder.QUADRATIC_CONVEX, ladder.COUNTING):
        alone = ladder.Ladder(
            Job(posed, 60, 0.0, 0, True, NO_BOUND, None), lambda _: None, lambda: None, lambda: False
        )
        alone.rungs = [rung]
        alone.climb(math.inf)
        bounds.append(alone.bound)
    assert max(bounds) <= best * (1 + 1e-5)
    assert min(bounds[-2:]) >= 0.9 * best


@pytest.mark.parametrize(("seed", "policy"), CASES[:4])
def test_the_full_relaxation_contains_each_topology(seed, policy):
    posed, found = enumerated(seed, policy)
    outer = OuterApproximation(Matrices(relaxation(posed)))
    for each in found[:: max(len(found) // 15, 1)]:
        # Ipopt's own point sheds a trace at some buses, which the plan rounds away.
        share = recall(each.solution.memory, "shed_p", 8) * (each.solution.point.shed_mw == 0)
        cost = each.cost + posed.prices.shed * share @ (posed.load_mw + posed.load_mvar)
        assert outer.bound_topology(posed, Record(), math.inf, each.topology.closed) <= cost * (1 + 1e-5)


@pytest.mark.parametrize(("seed", "policy"), CASES)
def test_the_plan_is_within_its_reported_gap_of_the_best(planner, seed, policy):
    posed, found = enumerated(seed, policy)
    plan = planner.plan(posed.problem, budget_seconds=60, gap=0.05)
    assert verify(plan) == []
    assert plan.lower_bound <= found[0].cost * (1 + 1e-5)
    assert plan.cost - found[0].cost <= plan.gap * plan.cost + 1e-5 * plan.cost
    assert plan.cost <= found[0].cost / 0.95


def test_a_dear_warm_start_does_not_lift_the_bound():
    posed, found = enumerated(0, "economic")
    outer, record = OuterApproximation(Matrices(relaxation(posed))), Record()
    outer.branch(record, math.inf, gap=0.01, start=found[-1].topology.closed)
    assert 0.8 * found[0].cost <= record.bound <= found[0].cost
    assert record.candidates


@settings(max_examples=60)
@given(st.integers(0, 10_000), st.lists(st.booleans(), min_size=9, max_size=9), st.booleans())
def test_dc_voltages_stay_within_their_bounds(seed, closed, swirling):
    grid = small_grid(seed)
    volts = Exposure(grid, [Field.uniform(5.0, seed)]).volts[:, :1]
    if swirling:
        volts = volts * np.random.default_rng(seed).normal(size=volts.shape)
    bounds = dc_bounds(grid, np.ones(10, dtype=bool), volts[:, 0])
    circuit = Circuit(grid, np.array(closed), np.ones(3, dtype=bool))
    # An open edge may end on a part with no earth, whose voltage is anything that the model likes.
    earthed = np.array([*closed[5:], True, True, True, True, closed[8]])
    fixed = circuit.present | (earthed[grid.dc_edges.from_node] & earthed[grid.dc_edges.to_node])
    assert (np.abs(circuit.drops(volts)[:, 0]) <= bounds.drop_v + 1e-6)[fixed].all()
