import re
from dataclasses import replace

import numpy as np
import pytest

from optimizer.model.field import Field
from optimizer.model.problem import StandingAdvice
from optimizer.physics.gic import compute_gic
from optimizer.verification.verify import verify
from tests.optimizer.grids import problem_on, small_grid


def switchings(plan):
    return [action for action in plan.actions if action.action in ("open", "close")]


def followed(plan, **changes):
    """The problem once the operator has done as advised."""
    point, problem = plan.point, plan.problem
    opened = frozenset(action.equipment for action in plan.actions if action.action == "open")
    state = replace(
        problem.state,
        closed=point.closed,
        p_mw=point.p_mw,
        in_service=point.in_service,
        opened_by_advice=opened,
    )
    return replace(problem, state=state, **changes)


def test_a_severe_storm_takes_few_switchings_and_sheds_nothing(storm_plan):
    assert storm_plan.status == "plan"
    assert 1 <= len(switchings(storm_plan)) <= 5
    assert storm_plan.shed_mw == 0
    assert [c.turn_deg for c in storm_plan.confirmations] == list(range(0, 180, 15))
    assert not any(report.after.at_risk or report.after.margin < 0 for report in storm_plan.transformers)
    assert "own worst" in storm_plan.bound_problem


def test_steps_are_in_a_checked_order_with_true_numbers(storm_plan, rts24):
    assert storm_plan.order == "checked"
    assert storm_plan.actions[0].action == "redispatch"
    state, field = storm_plan.problem.state, storm_plan.problem.fields[0]
    names = [rts24.branches.name[row] for row in rts24.transformers.branch]
    for action in switchings(storm_plan):
        before = compute_gic(rts24, state, field).gic_a
        state = replace(state, closed=state.closed & (np.arange(71) != rts24.find(action.equipment)[1]))
        name, was, becomes = re.match(r"takes (\w+) from (\d+) to (\d+) A per phase", action.reason).groups()
        t = names.index(name)
        assert (round(before[t]), round(compute_gic(rts24, state, field).gic_a[t])) == (
            int(was),
            int(becomes),
        )


def test_every_switching_is_needed(planner, storm_plan, rts24):
    for action in switchings(storm_plan):
        without = planner.assess(
            storm_plan.problem, storm_plan.point.closed | (np.arange(71) == rts24.find(action.equipment)[1])
        )
        assert without.status == "no_safe_plan" or without.cost > storm_plan.cost


def test_the_choices_show_what_doing_less_would_leave_at_risk(storm_plan):
    nothing, no_switching, plan = storm_plan.choices
    assert {"branch:16-46:1", "branch:18-47:1"} <= set(no_switching.at_risk) <= set(nothing.at_risk)
    assert (nothing.safe, no_switching.safe, plan.safe) == (False, False, True)
    assert plan.cost == storm_plan.cost > nothing.cost


def test_every_outage_is_screened_and_the_old_radial_supply_is_not_new(storm_plan):
    study = storm_plan.contingencies
    assert study.screened == study.outages == storm_plan.point.closed.sum()
    assert study.confirmed_in_ac > 0
    assert not any(f.new for f in study.findings if f.kind == "radial" and f.outage == "branch:7-8:1")


def test_a_new_radial_supply_is_listed_or_refused(planner):
    grid = small_grid(0)
    closed = np.arange(9) != 0  # bus 2 is left on line 2-3 alone
    listed = planner.assess(problem_on(grid, 0.1, 0), closed)
    [radial] = [f for f in listed.contingencies.findings if f.new and f.kind == "radial"]
    assert (radial.outage, radial.detail.split()[2]) == ("branch:2-3:1", f"{grid.buses.load_mw[1]:.0f}")
    refused = planner.assess(problem_on(grid, 0.1, 0, n1="require"), closed)
    assert refused.status == "no_safe_plan"
    assert any("N-1" in note for note in refused.notes)


def test_a_safe_grid_gets_no_action_though_switching_would_save_fuel(planner, rts24):
    plan = planner.plan(problem_on(rts24, 1.0))
    assert (plan.status, plan.actions, verify(plan)) == ("no_action", (), [])


def test_following_the_advice_leaves_nothing_to_do(planner, storm_plan):
    assert planner.plan(followed(storm_plan)).status == "no_action"


def test_standing_advice_is_kept_while_it_is_safe(planner, storm_plan):
    standing = StandingAdvice(storm_plan.point.closed, storm_plan.point.p_mw, replace_if_saves=0.6)
    kept = planner.plan(replace(storm_plan.problem, fields=(Field.uniform(7.8),)), standing=standing)
    assert (kept.point.closed == standing.closed).all()
    assert kept.point.p_mw == pytest.approx(standing.p_mw, abs=2.1)


def test_what_was_opened_is_closed_again_once_that_is_safe(planner, storm_plan):
    restored = planner.restore(followed(storm_plan, fields=(Field.uniform(0.1),)))
    assert {(a.action, a.equipment) for a in restored.actions} == {
        ("close", a.equipment) for a in switchings(storm_plan)
    }
    assert (restored.order, verify(restored)) == ("checked", [])
    assert not switchings(planner.restore(followed(storm_plan), budget_seconds=60))


def test_a_limit_already_broken_is_reported_and_not_made_worse(planner):
    grid = small_grid(0)
    rate = np.where(np.arange(9) == 8, 0.8 * grid.buses.load_mw[7], grid.branches.rate_mva)
    plan = planner.plan(problem_on(replace(grid, branches=replace(grid.branches, rate_mva=rate)), 0.05))
    assert (plan.status, verify(plan)) == ("no_action", [])
    assert [text.split()[0] for text in plan.already_broken] == ["branch:4-8:1"]


def test_several_fields_are_met_together(planner):
    problem = replace(problem_on(small_grid(1), 0), fields=(Field.uniform(5.0, 20), Field.uniform(5.0, 110)))
    plan = planner.plan(problem, gap=0.5)
    assert verify(plan) == []
    assert [(c.field, c.turn_deg) for c in plan.confirmations] == [(0, 0), (1, 0)]
    for field in problem.fields:
        assert (
            compute_gic(problem.grid, replace(problem.state, closed=plan.point.closed), field).gic_a.max()
            <= 146.31
        )
