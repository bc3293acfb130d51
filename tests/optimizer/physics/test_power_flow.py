from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.cases.load import load_case
from optimizer.correction.controls import Controls
from optimizer.formulation.operator import OperatorProblem
from optimizer.model.field import Field
from optimizer.model.grid import CapabilityLines
from optimizer.model.state import GridState
from optimizer.physics.gic import compute_gic
from optimizer.physics.power_flow import PowerFlow, as_it_stands, respond
from optimizer.physics.sensitivity import Sensitivity
from optimizer.physics.threads import Threads
from tests.open_load_flow import OpenLoadFlow
from tests.optimizer.grids import problem_on, small_grid, untidy_grid


def assert_same_as_open_load_flow(grid, field):
    state = GridState.of_case(grid)
    loss = np.bincount(grid.transformers.high_bus, compute_gic(grid, state, field).mvar_loss, len(grid.buses))
    ours, theirs = respond(grid, state, field), OpenLoadFlow(grid, state).solve(loss)
    assert ours.vm_pu == pytest.approx(np.nan_to_num(np.abs(theirs.voltage)), abs=2e-5)
    assert ours.p_mw == pytest.approx(theirs.p_mw, abs=0.01)


@settings(max_examples=30)
@given(st.integers(0, 10_000), st.floats(0, 3), st.floats(0, 360))
def test_it_agrees_with_open_load_flow_on_small_grids(seed, v_per_km, bearing):
    assert_same_as_open_load_flow(untidy_grid(seed), Field.uniform(v_per_km, bearing))


@pytest.mark.parametrize("name", ["grids/uiuc150.m", "grids/activsg2000_mod.m", "psse/activsg2000.raw"])
def test_it_agrees_with_open_load_flow_on_public_grids(public_data, name):
    assert_same_as_open_load_flow(load_case(public_data / name).grid, Field.uniform(3.0, 80))


def test_a_capability_curve_caps_the_mvar_at_the_output_that_results():
    grid, field = small_grid(0), Field.uniform(4.0, 90)
    free = respond(grid, GridState.of_case(grid), field)
    unit = int(free.q_mvar.argmax())
    intercept = free.q_mvar[unit] - 10 + 0.3 * free.p_mw[unit]
    grid = replace(
        grid,
        capability=CapabilityLines(
            np.array([unit]), np.array([True]), np.array([intercept]), np.array([-0.3])
        ),
    )
    capped = respond(grid, GridState.of_case(grid), field)
    assert capped.q_mvar[unit] == pytest.approx(intercept - 0.3 * capped.p_mw[unit], abs=1e-5)
    assert capped.vm_pu[4 + unit] < free.vm_pu[4 + unit] - 1e-3


@settings(max_examples=10)
@given(st.integers(0, 10_000))
def test_the_limits_slopes_match_finite_differences(seed):
    given = problem_on(small_grid(seed), 1.0, 30)
    problem = OperatorProblem(given, as_it_stands(given.grid, given.state), Threads())
    controls, limits, storm = Controls(problem), problem.limits, problem.scenarios[1]
    solution, gic_a = problem.doing_nothing.results[storm].solution, problem.doing_nothing.gic_a
    sensitivity = Sensitivity(solution)
    by_injection = limits.slopes(solution, sensitivity, np.arange(len(limits)))
    slopes = controls.slopes(solution, by_injection, sensitivity.by_set_point(by_injection))
    for place, move in enumerate(np.eye(len(controls))):
        size = 0.1 if controls.set_points.start <= place < controls.set_points.stop else 0.005
        states = [controls.state(times * size * move, problem.start) for times in (0, 1, 2)]
        values = [
            limits.values(problem.judge.evaluate(state).results[storm].solution, gic_a) for state in states
        ]
        at = [controls.moves(state)[place] for state in states]
        bend, slope, _ = np.polyfit(at, values, 2)
        smooth = np.abs(bend * at[2]) < 0.01  # a branch's MVA has a kink where its other end takes over
        assert smooth.mean() > 0.9
        assert slopes[smooth, place] == pytest.approx(slope[smooth], abs=0.02, rel=0.03)


def test_no_regulator_is_left_at_a_limit_that_it_would_leave(public_data):
    """Neighbours with unlike set-points fight, and switching them all at once can go round in a circle."""
    grid, rng = load_case(public_data / "grids" / "activsg10k.m").grid, np.random.default_rng(0)
    calm = as_it_stands(grid, GridState.of_case(grid))
    state, held = calm.flow.state, grid.generators.regulated_bus
    for _ in range(10):
        set_points = state.v_set_pu + rng.normal(0, 0.04, len(grid.buses))[held]
        found = PowerFlow(grid, replace(state, v_set_pu=set_points)).solve(calm.loss, calm)
        above = found.vm_pu[found.equations.regulated_bus] - found.equations.set_point
        assert (found.x.at_limit * above)[found.equations.reach > 0].max() < 1e-6
