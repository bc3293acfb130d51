from dataclasses import replace

import numpy as np
import pytest

from optimizer.model.field import Field
from optimizer.model.heating import Curve, Heating
from optimizer.model.steps import Step
from optimizer.planning.planner import Planner
from optimizer.verification.verify import verify
from tests.optimizer.grids import problem_on, small_grid


@pytest.fixture(scope="module")
def economic_plan(rts24):
    closed = ~np.isin(np.arange(71) + 1, [29, 32, 33, 39, 40, 43, 44, 49, 52, 54, 55, 56, 58])
    return Planner(cores=1).assess(problem_on(rts24, 7.456, 90, "economic"), closed)


@pytest.mark.parametrize(
    ("column", "change"),
    [
        ("closed", None),
        ("in_service", None),
        ("vm_pu", 0.001),
        ("va_deg", 0.05),
        ("p_mw", 0.05),
        ("q_mvar", -0.05),
        ("shed_mw", 0.05),
        ("shed_mvar", 0.05),
        ("vm_pu", np.nan),
    ],
)
@pytest.mark.parametrize(("made", "every"), [("economic_plan", 1), ("storm_plan", 7)])
def test_any_one_value_tampered_with_is_caught(request, made, every, column, change):
    plan = request.getfixturevalue(made)
    assert verify(plan) == []
    for row in range(0, len(getattr(plan.point, column)), every):
        values = getattr(plan.point, column).copy()
        values[row] = not values[row] if change is None else values[row] + change
        assert verify(replace(plan, point=replace(plan.point, **{column: values}))), row


def test_the_steps_alone_are_enough_to_verify(storm_plan):
    assert verify(replace(storm_plan, confirmations=())) == []


def with_problem(plan, **changes):
    return replace(plan, problem=replace(plan.problem, **changes))


def under(plan, **settings):
    return with_problem(plan, policy=replace(plan.problem.policy, **settings))


def first_opening(plan):
    return frozenset({next(action.equipment for action in plan.actions if action.action == "open")})


def with_step(plan, action, equipment, **values):
    return replace(plan, steps=(*plan.steps, Step(99, action, equipment, "", "", **values)))


def tighter(plan, table, **columns):
    grid = plan.problem.grid
    return with_problem(plan, grid=replace(grid, **{table: replace(getattr(grid, table), **columns)}))


@pytest.mark.parametrize(
    ("tamper", "fault"),
    [
        (lambda plan: replace(plan, cost=plan.cost - 1), "the cost is given as"),
        (lambda plan: replace(plan, lower_bound=plan.cost + 1), "is above the cost"),
        (lambda plan: replace(plan, status="no_action"), "the status is no_action"),
        (lambda plan: replace(plan, steps=plan.steps[:-1]), "is not left by the steps"),
        (lambda plan: replace(plan, steps=plan.steps[1:]), "is not left by the steps"),
        (
            lambda plan: replace(
                plan, confirmations=tuple(replace(c, point=plan.point) for c in plan.confirmations)
            ),
            "is not left by the steps",
        ),
        (lambda plan: replace(plan, settled=plan.point), "the settled grid is not the starting state"),
        (lambda plan: with_problem(plan, fields=(Field.uniform(8.1),)), "is not left by the steps"),
        (lambda plan: with_problem(plan, fields=(Field.uniform(40.0),)), "the voltage collapses"),
        (lambda plan: with_step(plan, "open", "branch:7-8:1"), "split a live island"),
        (lambda plan: with_step(plan, "open", "branch:23-57:1"), "is cut off while it makes"),
        (lambda plan: with_step(plan, "block_neutral", "branch:18-47:1"), "has no neutral blocker"),
        (lambda plan: with_step(plan, "switch_shunt", "shunt:6:1", to_mvar=0.0), "may not be switched"),
        (lambda plan: with_step(plan, "set_voltage", "gen:57:1", to_pu=1.12), "pu, past its limit"),
        (lambda plan: with_step(plan, "redispatch", "gen:57:1", to_mw=380.0), "MW outside its range"),
        (lambda plan: with_step(plan, "shed", "branch:1-2:1", to_mw=0.0), "cannot be done"),
        (
            lambda plan: with_problem(plan, heating=Heating(Curve("c", (50.0,), (1.0,)))),
            "past its curve's end",
        ),
        (
            lambda plan: with_problem(plan, heating=Heating(Curve("c", (20.0, 200.0), (0.3, 0.3)))),
            "is loaded to",
        ),
        (lambda plan: under(plan, max_actions=1), "the policy allows 1"),
        (lambda plan: under(plan, never_switch=first_opening(plan)), "may not be switched"),
        (lambda plan: under(plan, may_switch=frozenset()), "may not be switched"),
        (
            lambda plan: with_problem(plan, state=replace(plan.problem.state, doubtful=first_opening(plan))),
            "in doubt",
        ),
        (lambda plan: tighter(plan, "generators", ramp_mw=np.ones(33)), "further than its ramp limit"),
    ],
)
def test_a_plan_that_breaks_its_own_terms_is_caught(storm_plan, tamper, fault):
    assert verify(storm_plan) == []
    assert any(fault in each for each in verify(tamper(storm_plan)))


@pytest.mark.parametrize(
    ("table", "column", "value", "fault"),
    [
        ("branches", "rate_mva", 10.0, "past its rating"),
        ("branches", "angle_max_deg", 0.01, "degrees, past its limit"),
        ("buses", "vm_max_pu", 0.93, "pu, past its limit"),
        ("generators", "q_max_mvar", -79.0, "Mvar outside its range"),
    ],
)
def test_each_limit_is_checked(planner, table, column, value, fault):
    grid = small_grid(0)
    plan = planner.assess(problem_on(grid, 0.5, 0, "economic"), grid.branches.closed)
    tight = tighter(plan, table, **{column: np.full(len(getattr(grid, table)), value)})
    assert any(fault in each for each in verify(tight))
