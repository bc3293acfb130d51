"""Advice is followed as written in OpenLoadFlow, at no field and every 15 degrees, and must hold there."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.cases.load import load_case
from optimizer.model.arrays import NONE
from optimizer.model.heating import Curve, Heating
from optimizer.planning.planner import Planner
from optimizer.verification.verify import verify
from tests.conftest import ROOT
from tests.open_load_flow import broken
from tests.optimizer.grids import problem_on, small_grid, untidy_grid

FAULTS = ROOT / "tests" / "faults"


def verbs(plan):
    return [step.action for step in plan.steps]


@pytest.mark.parametrize(
    ("v_per_km", "most_steps"), [(3.6, 15), (4.1, 15), (5, 15), (6, 15), (8, 25), (9, 25)]
)
def test_the_24_bus_grid_holds_without_shedding(planner, rts24, v_per_km, most_steps):
    problem = problem_on(rts24, v_per_km, n1="off")
    plan = planner.plan(problem, budget_seconds=120)
    assert (plan.status, plan.shed_mw, verify(plan)) == ("plan", 0, [])
    assert len(plan.steps) <= most_steps
    assert broken(problem, plan.steps) == []
    assert broken(problem, [], voltage_pu=1e-4, rating_share=1e-4) != []


@pytest.mark.parametrize("v_per_km", [4.1, 5])
def test_the_150_bus_grid_holds_without_shedding(planner, public_data, v_per_km):
    problem = problem_on(load_case(public_data / "grids" / "uiuc150.m").grid, v_per_km, n1="off")
    plan = planner.plan(problem, budget_seconds=120)
    assert (plan.status, plan.shed_mw, broken(problem, plan.steps)) == ("plan", 0, [])
    assert len(plan.steps) <= 15


@settings(max_examples=40)
@given(st.integers(0, 10_000), st.floats(0, 9), st.none() | st.floats(0, 360))
def test_no_advice_fails_when_followed(seed, v_per_km, bearing):
    problem = problem_on(
        untidy_grid(seed),
        v_per_km,
        bearing,
        n1="off",
        neutral_blockers=frozenset({"branch:1-5:1"} if seed % 3 else ()),
    )
    with Planner(cores=1) as planner:
        plan = planner.plan(problem, budget_seconds=1, patience_seconds=0)
    safe = plan.status != "no_safe_plan"
    assert broken(problem, plan.steps, storm=safe, voltage_pu=0.0035, rating_share=0.011) == []
    assert verify(plan) == [] if safe else plan.remaining


def test_when_nothing_holds_the_steps_leave_less_harm_and_break_nothing_new(planner, rts24):
    problem = problem_on(rts24, 10.5, n1="off", max_actions=2)
    plan = planner.plan(problem, budget_seconds=4)

    def amps_past(when):
        return sum(max(getattr(report, when).gic_a - 146.31, 0) for report in plan.transformers)

    assert (plan.status, plan.actions, verbs(plan).count("open")) == ("no_safe_plan", (), 2)
    assert amps_past("after") < amps_past("before") / 2
    assert broken(problem, plan.steps, storm=False) == []
    assert {fault.split()[5] for fault in broken(problem, plan.steps)} <= {
        each.equipment for each in plan.remaining
    }


def test_a_collapse_is_reported_with_its_field(planner, rts24):
    plan = planner.recheck(problem_on(rts24, 14.0), [])
    assert (plan.status, plan.remaining[0].kind) == ("no_safe_plan", "collapse")
    assert f"{plan.margins.collapse.without_steps_v_per_km:.2f} V/km" in plan.remaining[0].detail


def test_a_reactor_is_switched_out_rather_than_a_line(planner, tmp_path):
    """The storm pulls a bus below its limit, and the reactor there is the cheapest cure."""
    raw = (FAULTS / "alder.raw").read_text().replace("-11.4061, 1.1, 0.9,", "-11.4061, 1.1, 0.935,")
    raw = raw.replace(
        "0 / END OF SWITCHED", "105, 0, 0, 1, 1.05, 0.95, 0, 100, '', -100, 2, -50\n0 / END OF SWITCHED"
    )
    (tmp_path / "case.raw").write_text(raw)
    grid = load_case(tmp_path / "case.raw", FAULTS / "alder.gic").grid
    problem = replace(problem_on(grid, 6.0, n1="off"), heating=Heating(Curve("tough", (900.0,), (1.0,))))
    plan = planner.plan(problem)
    [reactor] = [step for step in plan.steps if step.action == "switch_shunt"]
    assert (reactor.from_mvar, reactor.to_mvar in (-50, 0), plan.already_broken) == (-100, True, ())
    assert (plan.actions, verify(plan), broken(problem, plan.steps)) == ((), [], [])
    assert any("`actions` leaves out" in note and "switch_shunt" in note for note in plan.notes)
    without = planner.plan(
        replace(problem, policy=replace(problem.policy, never_switch=frozenset(grid.shunt_ids))),
        budget_seconds=3,
    )
    assert "switch_shunt" not in verbs(without)
    assert without.intervention.cost > plan.intervention.cost


def test_a_neutral_is_blocked_only_where_a_blocker_is_fitted(planner, rts24):
    problem = problem_on(
        rts24, 4.5, n1="off", neutral_blockers=frozenset({"branch:16-46:1", "branch:18-47:1"})
    )
    plan = planner.plan(problem, gap=0.5)
    blocked = {step.equipment for step in plan.steps if step.action == "block_neutral"}
    assert set() < blocked <= problem.policy.neutral_blockers
    assert (verify(plan), broken(problem, plan.steps)) == ([], [])
    assert "block_neutral" not in verbs(planner.plan(problem_on(rts24, 4.5, n1="off"), gap=0.5))


def with_an_implied_step_up(grid):
    edges, windings = grid.dc_edges, grid.windings
    # The first step-up leaves the table of transformers, and its winding goes with its unit instead.
    return replace(
        grid,
        dc_edges=replace(
            edges,
            branch=np.where(np.arange(10) == 5, NONE, edges.branch),
            generator=np.where(np.arange(10) == 5, 0, NONE),
            neutral_transformer=np.maximum(edges.neutral_transformer - 1, NONE),
        ),
        transformers=replace(
            grid.transformers, **{name: column[1:] for name, column in vars(grid.transformers).items()}
        ),
        windings=replace(
            windings,
            transformer=windings.transformer[1:] - 1,
            edge=windings.edge[1:],
            weight=windings.weight[1:],
        ),
    )


def test_a_step_up_that_the_case_only_implies_is_protected(planner):
    implied, tough = with_an_implied_step_up(small_grid(1)), Curve("tough", (900.0,), (1.0,))
    problem = replace(
        problem_on(implied, 5.0, n1="off"),
        heating=Heating(by_transformer=dict.fromkeys(implied.transformer_ids, tough)),
    )
    plan = planner.plan(problem, budget_seconds=3)
    assert (plan.status, plan.at_risk, broken(problem, plan.steps)) == ("plan", ("gen:5:1",), [])
    assert any(
        "its step-up is energised" in fault for fault in verify(replace(plan, status="no_action", steps=()))
    )


def test_an_implied_step_up_that_no_step_can_protect_is_named_or_bars_the_plan(planner):
    """No line may open, so its GIC stays past the curve, while moves can mend the other transformers."""
    grid = with_an_implied_step_up(small_grid(1))
    derated = dict.fromkeys(grid.transformer_ids, Curve("derated", (1.0, 900.0), (0.4, 0.4)))
    problem = replace(problem_on(grid, 5.0, n1="off", max_actions=0), heating=Heating(by_transformer=derated))
    plan = planner.plan(problem, budget_seconds=3)
    assert (plan.status, [each.equipment for each in plan.remaining]) == ("plan", ["gen:5:1"])
    assert ("gen:5:1" in plan.warnings[0], verify(plan)) == (True, [])
    assert verify(replace(plan, remaining=())) != []
    assert all("gen:5:1" in fault for fault in broken(problem, plan.steps))
    required = replace(problem, policy=replace(problem.policy, implied_step_ups="require"))
    assert planner.plan(required, budget_seconds=3).status == "no_safe_plan"


def test_advice_that_left_an_implied_step_up_at_risk_is_not_followed_by_more(planner):
    grid = with_an_implied_step_up(small_grid(1))
    tough = Heating(by_transformer=dict.fromkeys(grid.transformer_ids, Curve("tough", (900.0,), (1.0,))))
    problem = replace(problem_on(grid, 3.3, n1="off"), heating=tough)
    state = replace(problem.state, closed=np.arange(9) != 2, opened_by_advice=frozenset({"branch:3-4:1"}))
    plan = planner.recheck(replace(problem, state=state), [])
    assert (plan.status, [each.equipment for each in plan.remaining], verify(plan)) == (
        "no_action",
        ["gen:5:1"],
        [],
    )


def test_a_topology_that_cannot_carry_all_the_load_is_still_tried(planner):
    """Two openings protect this grid, and leave no power flow until load is shed."""
    problem = problem_on(load_case(FAULTS / "alder.raw").grid, 8.0, n1="off")
    plan = planner.plan(problem, budget_seconds=3)
    assert (plan.status, plan.shed_mw < 170, broken(problem, plan.steps)) == ("plan", True, [])


@pytest.mark.parametrize("policy", ["operator", "economic"])
def test_a_second_island_is_solved_and_protected(planner, policy):
    grid = small_grid(1)
    apart = ~np.isin(np.arange(9), [1, 3, 4])  # substations 1 and 2 are one island, and 3 and 4 another
    problem = problem_on(
        replace(grid, branches=replace(grid.branches, closed=apart)), 7.0, None, policy, n1="off"
    )
    quiet = planner.plan(replace(problem, fields=problem_on(grid, 0.1).fields), gap=0.5)
    assert (verify(quiet), bool((quiet.point.vm_pu > 0.9).all()), quiet.shed_mw) == ([], True, 0)
    plan = planner.plan(problem, budget_seconds=2)
    assert {"branch:1-5:1", "branch:3-7:1"} <= set(plan.at_risk)
    assert not any(report.after.at_risk for report in plan.transformers)
    assert verify(plan) == []
