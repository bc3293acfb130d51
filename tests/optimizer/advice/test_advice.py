"""What the advice says, and how it changes as the operator and the storm move on."""

import re
from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from optimizer.model.field import Field
from optimizer.model.problem import StandingAdvice
from optimizer.physics.gic import compute_gic
from optimizer.verification.verify import verify
from tests.open_load_flow import broken, taken
from tests.optimizer.grids import problem_on, small_grid


def switchings(plan):
    return [step for step in plan.steps if step.action in ("open", "close")]


def asked(steps):
    return [(step.action, step.equipment, step.to_mw, step.to_pu) for step in steps]


def followed(plan, steps=None, **changes):
    """The problem once the operator has done as advised."""
    problem, steps = plan.problem, plan.steps if steps is None else steps
    state = taken(problem.grid, replace(problem.state, p_mw=plan.settled.p_mw), steps)
    opened = frozenset(step.equipment for step in steps if step.action == "open")
    return replace(problem, state=replace(state, opened_by_advice=opened), **changes)


def test_a_severe_storm_takes_few_switchings_and_sheds_nothing(storm_plan):
    assert (storm_plan.status, storm_plan.shed_mw, storm_plan.remaining) == ("plan", 0, ())
    assert 1 <= len(switchings(storm_plan)) <= 7
    assert [c.turn_deg for c in storm_plan.confirmations] == list(range(0, 180, 15))
    assert not any(report.after.at_risk or report.after.margin < 0 for report in storm_plan.transformers)
    assert 0 < storm_plan.intervention.lower_bound <= storm_plan.intervention.cost < storm_plan.cost


def test_every_state_on_the_way_is_sound_in_another_power_flow(storm_plan):
    assert storm_plan.order == "checked"
    for number in range(1, storm_plan.steps[-1].step):
        assert (
            broken(
                storm_plan.problem, [step for step in storm_plan.steps if step.step <= number], storm=False
            )
            == []
        )


def test_the_reasons_give_true_numbers(storm_plan, rts24):
    state, field, checked = storm_plan.problem.state, storm_plan.problem.fields[0], 0
    names = [rts24.branches.name[row] for row in rts24.transformers.branch]
    for step in switchings(storm_plan):
        before, state = compute_gic(rts24, state, field).gic_a, taken(rts24, state, [step])
        if found := re.match(r"takes (\w+) from (\d+) to (\d+) A per phase", step.reason):
            t, checked = names.index(found[1]), checked + 1
            assert (round(before[t]), round(compute_gic(rts24, state, field).gic_a[t])) == (
                int(found[2]),
                int(found[3]),
            )
    assert checked >= 2
    assert all(step.reason for step in storm_plan.steps)


def test_no_step_can_be_left_out_for_nothing(planner, storm_plan):
    """Without it the list fails, loses margin, or leaves the other units to make up its MW."""
    for step in storm_plan.steps:
        without = planner.recheck(
            storm_plan.problem, [other for other in storm_plan.steps if other is not step]
        )
        if without.status == "plan" and step.action != "redispatch":
            assert without.margins != storm_plan.margins


def test_the_margin_to_collapse_is_where_another_power_flow_is_lost(storm_plan):
    nose = storm_plan.margins.collapse.without_steps_v_per_km
    short, past = (
        replace(storm_plan.problem, fields=(Field.uniform(share * nose),)) for share in (0.97, 1.03)
    )
    assert ["no power flow" in broken(problem, [])[-1] for problem in (short, past)] == [False, True]


def test_each_transformer_that_was_at_risk_is_left_a_margin(storm_plan):
    assert min(each.after.margin for each in storm_plan.transformers if each.before.at_risk) >= 0.015


@pytest.mark.parametrize("v_per_km", [0.0, 5e-324])
def test_no_field_has_no_margin_to_collapse(planner, v_per_km):
    plan = planner.plan(problem_on(small_grid(0), v_per_km))
    assert (plan.status, plan.margins.collapse) == ("no_action", None)


def test_the_choices_show_what_doing_less_would_leave_at_risk(storm_plan):
    nothing, no_switching, plan = storm_plan.choices
    assert {"branch:16-46:1", "branch:18-47:1"} <= set(no_switching.at_risk) <= set(nothing.at_risk)
    assert (nothing.safe, no_switching.safe, plan.safe) == (False, False, True)
    assert plan.cost == storm_plan.cost > nothing.cost


def test_a_safe_grid_gets_no_action_though_switching_would_save_fuel(planner, rts24):
    plan = planner.plan(problem_on(rts24, 1.0))
    assert (plan.status, plan.steps, verify(plan)) == ("no_action", (), [])


def test_following_the_advice_leaves_nothing_to_do(planner, storm_plan):
    assert planner.plan(followed(storm_plan)).status == "no_action"


def test_the_first_step_taken_leaves_the_rest_of_the_list(planner, storm_plan):
    first = [step for step in storm_plan.steps if step.step == 1]
    rest = planner.recheck(followed(storm_plan, first), storm_plan.steps)
    assert (rest.status, rest.order) == ("plan", "checked")
    assert set(asked(rest.steps)) == set(asked(storm_plan.steps[len(first) :]))


def test_a_list_is_whole_while_none_of_it_is_taken(planner, storm_plan):
    again = planner.recheck(storm_plan.problem, storm_plan.steps)
    assert (again.status, set(asked(again.steps))) == ("plan", set(asked(storm_plan.steps)))


@pytest.mark.parametrize(("mw", "mvar"), [(1.01, 1.02), (1.04, 1.15)])
def test_a_list_that_no_longer_holds_is_mended_with_the_same_switchings(planner, storm_plan, mw, mvar):
    state = storm_plan.problem.state
    heavier = replace(
        storm_plan.problem,
        state=replace(state, load_mw=mw * state.load_mw, load_mvar=mvar * state.load_mvar),
    )
    assert planner.recheck(heavier, storm_plan.steps).status == "no_safe_plan"
    mended = planner.mend(heavier, storm_plan.steps)
    assert (mended.status, sorted(asked(switchings(mended)))) == (
        "plan",
        sorted(asked(switchings(storm_plan))),
    )
    assert broken(heavier, mended.steps) == []


def test_standing_advice_is_kept_while_it_holds(planner, storm_plan):
    standing = StandingAdvice(storm_plan.steps, replace_if_saves=0.8)
    kept = planner.plan(replace(storm_plan.problem, fields=(Field.uniform(7.8),)), standing=standing)
    assert sorted(asked(kept.steps), key=str) == sorted(asked(storm_plan.steps), key=str)


def test_what_was_opened_is_closed_again_once_that_holds(planner, storm_plan):
    restored = planner.restore(followed(storm_plan, fields=(Field.uniform(0.1),)))
    assert {(step.action, step.equipment) for step in restored.steps} == {
        ("close", step.equipment) for step in switchings(storm_plan)
    }
    assert (restored.order, verify(restored)) == ("checked", [])
    early = planner.restore(followed(storm_plan))
    assert len(early.steps) < len(restored.steps)
    assert broken(early.problem, early.steps) == []


def test_a_limit_already_broken_is_reported_and_is_no_cause_to_act(planner):
    grid = small_grid(0)
    rate = np.where(np.arange(9) == 8, 0.8 * grid.buses.load_mw[7], grid.branches.rate_mva)
    plan = planner.plan(problem_on(replace(grid, branches=replace(grid.branches, rate_mva=rate)), 0.05))
    assert (plan.status, verify(plan)) == ("no_action", [])
    assert [text.split()[0] for text in plan.already_broken] == ["branch:4-8:1"]


def test_several_fields_are_met_together(planner):
    problem = replace(problem_on(small_grid(1), 0), fields=(Field.uniform(5.0, 20), Field.uniform(5.0, 110)))
    plan = planner.plan(problem, gap=0.5, budget_seconds=5)
    assert (verify(plan), broken(problem, plan.steps)) == ([], [])
    assert [(c.field, c.turn_deg) for c in plan.confirmations] == [(0, 0), (1, 0)]


def test_a_measured_voltage_that_the_power_flow_misses_is_warned_of(planner, rts24):
    problem = problem_on(rts24, 1.0, n1="off")
    measured = planner.plan(problem).settled.vm_pu + 0.003
    assert planner.plan(replace(problem, state=replace(problem.state, vm_pu=measured))).warnings == ()
    measured[2] += 0.04
    [warning] = planner.plan(replace(problem, state=replace(problem.state, vm_pu=measured))).warnings
    assert "bus:3 reads" in warning


def test_the_strongest_field_is_the_last_that_needs_no_steps(planner, rts24):
    strongest = planner.strongest_field(problem_on(rts24, 0.0))
    verdicts = [
        broken(problem_on(rts24, strongest + more), [], voltage_pu=2e-4, rating_share=2e-4)
        for more in (0, 0.05)
    ]
    assert (verdicts[0], bool(verdicts[1])) == ([], True)
    assert strongest == pytest.approx(3.5, abs=0.1)


@pytest.mark.parametrize("polls", [1, 20, 100])
def test_a_search_that_is_told_to_stop_still_checks_the_order_of_its_steps(planner, rts24, polls):
    shown, asked_since = [], count()
    plan = planner.plan(
        problem_on(rts24, 8.0),
        on_plan=shown.append,
        screen=False,
        interrupted=lambda: bool(shown) and next(asked_since) >= polls,
    )
    assert plan.status == "plan"
    assert "not_checked" not in {each.order for each in (*shown, plan)}
