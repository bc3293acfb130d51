import csv
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.cases.load import load_case
from optimizer.formulation.economic import EconomicProblem
from optimizer.model.field import V_PER_KM_IN_V_PER_MILE
from optimizer.model.grid import CostPieces
from optimizer.recovery.dispatch import bus_prices, dispatch
from optimizer.recovery.network import AcSolver, Conditions, OptimalPowerFlow, Watched
from optimizer.verification.verify import verify
from tests.optimizer.grids import problem_on, small_grid

REFERENCE = Path(__file__).parents[2] / "reference"


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_derivatives_match_finite_differences(seed):
    problem, rng = EconomicProblem(problem_on(small_grid(seed), 4.0)), np.random.default_rng(seed)
    topology = problem.topology(problem.state.closed)
    gic_a = problem.gic_a(topology)
    statement = OptimalPowerFlow(
        problem, Conditions(topology, gic_a, problem.p_min_mw, problem.p_max_mw), None
    )
    watched = Watched(problem)
    watched.ends[:] = watched.angles[:] = watched.transformers[:] = True
    statement.add_limits(watched, problem.allowed_current(gic_a))
    program = statement.program
    program.add_cost(statement.p, 1.0, 2.0)
    program.cap_objective(10.0)
    program.prepare()
    (_, _, start), (rows, _) = program.ranges()
    x, weights = start + rng.normal(0, 0.05, len(start)), rng.normal(size=len(rows))

    def dense(structure, values, height):
        matrix = np.zeros((height, len(x)))
        matrix[structure] = values
        return matrix

    def jacobian(x):
        return dense(program.jacobianstructure(), program.jacobian(x), len(rows))

    def differences(function):
        return np.array(
            [(function(x + step) - function(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))]
        ).T

    assert program.gradient(x) == pytest.approx(differences(program.objective), abs=1e-6)
    assert jacobian(x) == pytest.approx(differences(program.constraints), abs=1e-5)
    second = differences(lambda x: 0.7 * program.gradient(x) + weights @ jacobian(x))
    hessian = dense(program.hessianstructure(), program.hessian(x, weights, 0.7), len(x))
    assert hessian == pytest.approx(np.tril(second), abs=1e-4)


def reproduce(planner, grid, table):
    with (REFERENCE / table).open() as file:
        cases = list(csv.DictReader(file))
    assert cases
    for case in cases:
        closed = grid.branches.closed.copy()
        closed[[int(row) - 1 for row in case["open_branches"].split()]] = False
        v_per_km = float(case["v_per_mile"]) * V_PER_KM_IN_V_PER_MILE
        plan = planner.assess(problem_on(grid, v_per_km, float(case["bearing"]), "economic"), closed)
        assert verify(plan) == []
        assert plan.cost == pytest.approx(float(case["cost"]), rel=1e-3)
        assert plan.shed_mw == pytest.approx(float(case["shed_mw"]), abs=0.2)


def test_the_24_bus_reference_costs_are_reproduced(planner, rts24):
    reproduce(planner, rts24, "rts24_best_known.csv")


def test_the_150_bus_reference_costs_are_reproduced(planner, public_data):
    reproduce(planner, load_case(public_data / "grids" / "uiuc150.m").grid, "uiuc150_best_known.csv")


def cheapest(given, deadline=math.inf):
    problem = EconomicProblem(given)
    topology = problem.topology(given.state.closed)
    return problem, dispatch(AcSolver(problem), topology, problem.gic_a(topology), deadline)


def test_a_bus_price_is_the_cost_of_one_more_mw():
    given = problem_on(small_grid(4), 1.0, 0, "economic")
    problem, found = cheapest(given)
    _, more = cheapest(replace(given, state=replace(given.state, load_mw=given.state.load_mw + np.eye(8)[7])))
    assert bus_prices(problem, found.solution)[0][7] == pytest.approx(more.cost - found.cost, rel=0.01)


def test_a_piecewise_cost_stops_its_unit_at_the_kink(planner):
    grid = small_grid(4)
    free = replace(grid.generators, cost_quadratic=np.zeros(3), cost_linear=np.array([0.0, 20, 20]))
    pieces = CostPieces(np.array([0, 0]), np.array([5.0, 90.0]), np.array([0.0, -85.0 * 70]))
    plan = planner.assess(
        problem_on(replace(grid, generators=free, cost_pieces=pieces), 0.1, 0, "economic"),
        grid.branches.closed,
    )
    assert verify(plan) == []
    assert plan.point.p_mw[0] == pytest.approx(70, abs=0.01)


def test_the_papers_cost_cap_is_a_constraint():
    problem, found = cheapest(problem_on(small_grid(4), 1.0, 0, "economic"))

    def capped(share):
        return dispatch(AcSolver(problem), found.topology, found.gic_a, math.inf, cost_cap=share * found.cost)

    assert capped(1.001).cost == pytest.approx(found.cost, rel=1e-5)
    assert capped(0.999) is None


def test_no_time_gives_no_point():
    assert cheapest(problem_on(small_grid(4), 1.0, 0, "economic"), deadline=0.0)[1] is None
