"""On grids small enough to try every topology in AC, no bound may pass the best of them."""

import math
import subprocess
import sys
from functools import cache
from itertools import product

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.bounds import ladder
from optimizer.bounds.copper_plate import copper_plate
from optimizer.bounds.dc_bounds import dc_bounds
from optimizer.bounds.matrices import Matrices
from optimizer.bounds.outer import OuterApproximation
from optimizer.bounds.relaxation import relaxation
from optimizer.formulation.economic import EconomicProblem
from optimizer.model.field import Field
from optimizer.physics.gic import Circuit, Exposure
from optimizer.recovery.program import recall
from optimizer.verification.verify import verify
from tests.conftest import ROOT
from tests.optimizer.grids import every_topology, problem_on, small_grid

SEEDS = range(4)


@cache
def enumerated(seed):
    rng = np.random.default_rng(seed)
    bearing = rng.uniform(0, 180)
    problem = EconomicProblem(problem_on(small_grid(seed), rng.uniform(3, 7), bearing, "economic"))
    return problem, every_topology(problem)


class Record:
    def __init__(self):
        self.bound, self.candidates = -math.inf, []

    def proven(self, bound):
        self.bound = bound

    def candidate(self, closed):
        self.candidates.append(closed)

    def enough(self):
        return False


@pytest.mark.parametrize("seed", SEEDS)
def test_no_rung_passes_the_best_ac_cost(seed):
    problem, found = enumerated(seed)
    best, bounds = found[0].cost, [copper_plate(problem)]
    for rung in (ladder.COMMITMENT, ladder.CONES, ladder.CIRCUIT, ladder.QUADRATIC_CONVEX):
        alone = ladder.Ladder(problem, -math.inf, 0.0, lambda _: None, lambda: None, lambda: False)
        alone.rungs = [rung]
        alone.climb(math.inf)
        bounds.append(alone.bound)
    assert 0.9 * best <= bounds[-1] <= max(bounds) <= best * (1 + 1e-5)


@pytest.mark.parametrize("seed", SEEDS[:2])
def test_the_full_relaxation_contains_each_topology(seed):
    problem, found = enumerated(seed)
    outer = OuterApproximation(Matrices(relaxation(problem)))
    for each in found[:: max(len(found) // 15, 1)]:
        # Ipopt's own point sheds a trace at some buses, which the plan rounds away.
        share = recall(each.solution.memory, "shed_p", 8) * (each.solution.point.shed_mw == 0)
        cost = each.cost + problem.prices.shed * share @ (problem.load_mw + problem.load_mvar)
        assert outer.bound_topology(problem, Record(), math.inf, each.topology.closed) <= cost * (1 + 1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_plan_is_within_its_reported_gap_of_the_best(planner, seed):
    problem, found = enumerated(seed)
    plan = planner.plan(problem.given, budget_seconds=60, gap=0.05)
    assert verify(plan) == []
    assert plan.lower_bound <= found[0].cost * (1 + 1e-5)
    assert plan.cost - found[0].cost <= plan.gap * plan.cost + 1e-5 * plan.cost
    assert plan.cost <= found[0].cost / 0.95


def test_a_bound_is_proven_though_the_caller_has_run_highs_with_other_threads():
    """HiGHS has one pool of threads for the process, so this needs a process of its own."""
    script = """
import highspy
theirs = highspy.Highs()
theirs.setOptionValue("threads", 3)
theirs.addVar(0, 1)
theirs.run()
from optimizer import Planner
from tests.optimizer.grids import problem_on, small_grid
print(Planner(cores=1).plan(problem_on(small_grid(0), 1.0, 0, "economic"), gap=0.005).bound_source)
"""
    ran = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True)
    assert ran.stdout.splitlines()[-1] in {
        rung.name for rung in vars(ladder).values() if isinstance(rung, ladder.Rung)
    }


def test_a_run_that_fails_proves_nothing(monkeypatch):
    outer, record = OuterApproximation(Matrices(relaxation(enumerated(0)[0]))), Record()
    monkeypatch.setattr(highspy.Highs, "run", lambda _: highspy.HighsStatus.kError)
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: highspy.HighsModelStatus.kInfeasible)
    outer.tighten(record, math.inf)
    assert (outer.branch(record, math.inf, gap=0.01), record.bound) == (None, -math.inf)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_count_of_switchings_is_below_every_list_that_holds(planner, seed):
    problem = problem_on(small_grid(seed), 3.5 + seed, n1="off")
    plan = planner.plan(problem, gap=0.0, budget_seconds=3)
    everything = (np.array(closed) for closed in product([True, False], repeat=8) if sum(closed) >= 5)
    others = [planner.assess(problem, np.append(closed, True)) for closed in everything]
    others = [other for other in others if other.status == "plan"]
    assert 0 < plan.intervention.lower_bound <= min(other.intervention.cost for other in others)
    assert plan.lower_bound <= min(other.cost for other in others)
    # The search passes over a topology within 0.2% of the end of a curve, which is at 146.31 A.
    clear = [other for other in others if max(each.after.gic_a for each in other.transformers) < 146]
    assert plan.intervention.cost <= 1.1 * min(other.intervention.cost for other in clear)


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
