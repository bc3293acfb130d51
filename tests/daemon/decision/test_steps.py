"""Every kind of step: how it is worded, permitted, remembered and undone."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from adapters.messages.advisory import parse_advisory
from daemon.decision.publishing.permission import objection
from daemon.decision.publishing.phrases import plan_in_brief
from optimizer.model.field import Field
from optimizer.model.plan import Violation
from optimizer.model.policy import Policy
from optimizer.model.problem import Problem
from optimizer.model.state import GridState
from tests.daemon.decision.desk import (
    EAST,
    GRID,
    L1,
    L2,
    ONE,
    QUIET,
    THREE,
    TWO,
    WEST,
    CutoffPlanner,
    Desk,
    numbered,
    steps,
)
from tests.release_1.documents import validate

SAVED = Path(__file__).with_name("saved")
CONTROLS = (
    ("set_voltage", "gen:4:1", 1.04),
    ("redispatch", "gen:4:1", 100.0),
    ("switch_shunt", "shunt:3:1", 0.0),
    ("block_neutral", WEST, None),
)
FITTED = Policy(neutral_blockers=frozenset({WEST}))


class Blind(CutoffPlanner):
    """Takes no credit for a blocker, so that one list has every verb."""

    def _worst_gic_a(self, problem, closed):
        state = replace(problem.state, neutral_blocked=GridState.of_case(GRID).neutral_blocked)
        return super()._worst_gic_a(replace(problem, state=state), closed)


def assert_release_1_reads(desk):
    for advisory in desk.published:
        validate("advisory", json.loads(advisory.to_bytes()))


@pytest.mark.parametrize("restart", [False, True])
def test_every_kind_of_step_is_remembered_and_undone(restart):
    desk = Desk(Blind(moves=CONTROLS), policy=FITTED)
    desk.wait(60, field=ONE)
    assert desk.data.headline.startswith(
        f"Act now, for 4.5 V/km: open {L1}; move 1 voltage set-point; redispatch 1 unit; switch shunt:3:1; "
        f"block the neutral of {WEST}."
    )
    assert [step.step for step in desk.data.actions] == [1, 3]
    assert any("`steps` holds 3 steps that `actions` leaves out" in text for text in desk.data.warnings)
    desk.obey()
    if restart:
        desk.restart()
    assert desk.wait(60) == ["hold"]
    if restart:
        desk.restart()
    assert desk.wait(QUIET + 60)[-1] == "restore"
    undone = {(step.action, step.equipment): (step.to_pu, step.to_mvar) for step in desk.data.steps}
    assert undone == {
        ("close", L1): (None, None),
        ("set_voltage", "gen:4:1"): (1.02, None),
        ("switch_shunt", "shunt:3:1"): (None, -50),
        ("unblock_neutral", WEST): (None, None),
    }
    assert [(change.equipment, change.from_mw) for change in desk.data.release] == [("gen:4:1", 152)]
    desk.obey()
    desk.scada("gen:4:1", p_mw=152.0)
    assert desk.wait(60) == ["quiet"]
    assert desk.data.controls_to_restore == desk.data.to_restore == ()
    assert_release_1_reads(desk)


def test_a_set_point_moved_twice_goes_back_to_where_it_began():
    desk = Desk(CutoffPlanner(moves=[("set_voltage", "gen:4:1", 1.04)]))
    desk.weather_a_storm(ONE)
    desk.planner.moves = [("set_voltage", "gen:4:1", 1.06)]
    (change,) = desk.weather_a_storm(TWO).controls_to_restore
    assert (change.from_pu, change.to_pu) == (1.02, 1.06)


def test_a_step_that_scada_cannot_show_says_so():
    desk = Desk(CutoffPlanner(moves=CONTROLS[:1]))
    desk.wait(60, field=ONE)
    assert any("does not give the setting of gen:4:1" in text for text in desk.data.warnings)
    desk.scada("gen:4:1", v_set_pu=1.025)
    assert not any("does not give" in text for text in desk.advise().warnings)


def test_least_harm_steps_are_spelt_out_and_later_undone():
    desk = Desk(policy=Policy(max_actions=1))
    desk.wait(60, field=THREE)
    data = desk.data
    assert data.headline.startswith(
        "No safe plan exists for 9.0 V/km. To do the least harm: open branch:1-2:"
    )
    assert data.headline.endswith(f"Still at risk: {WEST}.")
    assert (data.actions, len(data.steps), len(data.remaining)) == ((), 1, 1)
    desk.obey()
    desk.wait(QUIET + 120)
    assert steps(desk.data) == [("close", data.steps[0].equipment)]
    assert_release_1_reads(desk)


def test_a_half_taken_list_from_release_1_is_finished_and_restored():
    desk = Desk()
    desk.advisor.recall(parse_advisory((SAVED / "half_taken_v1.json").read_bytes()))
    desk.wait(60, field=TWO)
    assert (steps(desk.data), desk.data.sequence) == ([("open", L2)], 3)
    desk.obey()
    desk.wait(QUIET + 60)
    assert steps(desk.data) == [("close", L1), ("close", L2)]
    assert [change.equipment for change in desk.data.release] == ["gen:4:1"]


def test_the_headline_gives_the_steps_in_their_order():
    class RedispatchFirst(CutoffPlanner):
        def plan(self, problem, **_):
            moves = [
                ("redispatch", "gen:4:1", 100),
                ("open", L2, None),
                ("shed", "bus:3", 150),
                ("open", L1, None),
            ]
            return self.recheck(problem, numbered(moves))

    desk = Desk(RedispatchFirst())
    desk.field(TWO)
    assert desk.advise().headline.endswith(f": redispatch 1 unit; open {L2}; shed 50.0 MW; open {L1}.")


@pytest.mark.parametrize("forecast", [False, True])
def test_the_headline_does_not_say_safe_while_a_limit_stands_broken(forecast):
    class Overloaded(CutoffPlanner):
        def recheck(self, problem, steps):
            plan = super().recheck(problem, steps)
            return replace(plan, already_broken=("L4 is overloaded",), warnings=("Voltages disagree.",))

    desk = Desk(Overloaded())
    if forecast:
        desk.forecast(1.0, 0, 900)
    desk.wait(60)
    assert "safe" not in desk.data.headline
    assert "already breaks 1 limit" in desk.data.headline
    assert "Voltages disagree." in desk.data.warnings


@pytest.mark.parametrize("forecast", [False, True])
def test_a_list_that_holds_says_what_it_leaves_at_risk_and_so_does_the_hold_after_it(forecast):
    class Excusing(CutoffPlanner):
        def recheck(self, problem, steps):
            plan = super().recheck(problem, steps)
            return replace(plan, remaining=(Violation("gic", "gen:4:1", "its step-up is past its curve"),))

    desk = Desk(Excusing())
    if forecast:
        desk.forecast(ONE, 0, 900)
    desk.wait(60, field=0.1 if forecast else ONE)
    assert desk.data.status == "plan"
    assert desk.data.headline.endswith(f"open {L1}. Still at risk: gen:4:1.")
    assert plan_in_brief(desk.advisor.status(desk.now).plan) == f"Open {L1}. Still at risk: gen:4:1."
    desk.obey()
    held = desk.advise()
    assert (held.phase, "safe" in held.headline) == ("hold", False)
    assert "Still at risk: gen:4:1." in held.headline


@pytest.mark.parametrize(
    ("move", "policy", "doubtful", "cause"),
    [
        (("block_neutral", EAST, None), FITTED, (), "has no neutral blocker"),
        (("block_neutral", WEST, None), FITTED, (WEST,), "is doubtful"),
        (("set_voltage", "gen:4:1", 1.04), FITTED, ("gen:4:1",), "is doubtful"),
        (("switch_shunt", "shunt:3:1", 0), Policy(never_switch=frozenset({"shunt:3:1"})), (), "forbids"),
        (("switch_shunt", "shunt:3:1", 0), Policy(), (), "is not a switched shunt"),
        (("switch_shunt", "shunt:3:1", 0), Policy(may_switch_shunts=frozenset({"shunt:3:1"})), (), None),
    ],
)
def test_only_the_controls_on_offer_may_be_touched(move, policy, doubtful, cause):
    grid = replace(GRID, shunts=replace(GRID.shunts, switched=~GRID.shunts.switched))
    state = replace(GridState.of_case(grid), doubtful=frozenset(doubtful))
    found = objection(numbered([move]), Problem(grid, state, (Field.uniform(1),), policy))
    assert cause in found if cause else found is None


@pytest.mark.parametrize("readings", [[145.0], [115.0, 140.0, 155.0, 200.0]])
def test_a_unit_that_later_advice_moves_back_is_released_to_where_it_began(readings):
    desk = Desk(CutoffPlanner(moves=[("redispatch", "gen:4:1", 100.0)]))
    desk.weather_a_storm(ONE)
    desk.planner.moves = [("redispatch", "gen:4:1", readings[-1])]
    desk.wait(60, field=TWO)
    for p_mw in readings:
        desk.scada("gen:4:1", p_mw=p_mw)
        desk.advisor.tick(desk.now)
    desk.obey()
    desk.wait(QUIET + 120)
    assert [(change.from_mw, change.to_mw) for change in desk.data.release] == [(152, readings[-1])]


def test_a_set_point_that_later_advice_moves_most_of_the_way_back_is_restored_to_where_it_began():
    desk = Desk(CutoffPlanner(moves=[("set_voltage", "gen:4:1", 1.06)]))
    desk.weather_a_storm(ONE)
    desk.planner.moves = [("set_voltage", "gen:4:1", 1.025)]
    (change,) = desk.weather_a_storm(TWO).controls_to_restore
    assert (change.from_pu, change.to_pu) == (1.02, 1.025)


def test_a_release_is_not_mistaken_for_a_redispatch_that_was_advised_and_never_made():
    desk = Desk(CutoffPlanner(moves=[("redispatch", "gen:4:1", 100.0)]), replan_seconds=3000)
    desk.weather_a_storm(ONE)
    desk.planner.moves = [("redispatch", "gen:4:1", 140.0)]
    desk.wait(60, field=TWO)
    desk.obey(desk.data.steps[:1])
    desk.planner.moves = []
    assert desk.wait(QUIET + 120)[-1] == "restore"
    desk.obey()
    desk.scada("gen:4:1", p_mw=152.0)
    assert (desk.wait(60), desk.data.to_restore) == (["quiet"], ())


def test_a_unit_that_lands_beside_its_target_is_not_asked_to_move_again():
    desk = Desk(CutoffPlanner(moves=[("redispatch", "gen:4:1", 148.0)]))
    desk.wait(60, field=ONE)
    desk.obey()
    desk.scada("gen:4:1", p_mw=149.0)
    data = desk.advise()
    assert (data.phase, data.steps) == ("hold", ())
