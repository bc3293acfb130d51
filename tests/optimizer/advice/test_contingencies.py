"""N-1 in AC: each outage's findings, against OpenLoadFlow solving that outage alone."""

from dataclasses import replace
from itertools import count

import numpy as np

from optimizer.formulation.operator import OperatorProblem
from optimizer.formulation.security import Security
from optimizer.model.steps import Step
from optimizer.physics.gic import compute_gic
from optimizer.physics.power_flow import as_it_stands
from optimizer.physics.threads import Threads
from optimizer.verification.verify import verify
from tests.open_load_flow import OpenLoadFlow, broken, taken
from tests.optimizer.grids import problem_on, small_grid, with_bank


def test_every_outage_is_solved_in_ac_and_the_old_radial_supply_is_not_new(storm_plan):
    study = storm_plan.contingencies
    assert study.confirmed_in_ac == study.screened == study.outages == storm_plan.point.closed.sum()
    assert study.other_confirmed_in_ac == study.other_outages == storm_plan.point.in_service.sum()
    assert not any(f.new for f in study.findings if f.kind == "radial" and f.outage == "branch:7-8:1")


def overloads(problem, steps, settled):
    """For each line of the small grid, the branches that its loss puts past their emergency ratings."""
    grid, found = problem.grid, set()
    for line in grid.branch_ids[:5]:
        state = taken(
            grid, replace(problem.state, p_mw=settled.p_mw), [*steps, Step(9, "open", line, "", "")]
        )
        loss = np.bincount(
            grid.transformers.high_bus, compute_gic(grid, state, problem.fields[0]).mvar_loss, 8
        )
        past = OpenLoadFlow(grid, state).solve(loss).mva.max(axis=0) > grid.branches.emergency_mva * 1.0002
        found |= {(line, grid.branch_ids[row]) for row in np.flatnonzero(past)}
    return found


def test_the_overloads_are_those_that_another_power_flow_finds(planner):
    grid = small_grid(2)
    tight = replace(
        grid.branches,
        emergency_mva=np.where(np.arange(9) < 5, 90.0, 300.0),
        rate_mva=np.where(np.arange(9) < 5, 89.0, 240.0),
    )
    problem = problem_on(replace(grid, branches=tight), 1.0, 40)
    plan = planner.plan(problem)
    ours = {
        (f.outage, f.equipment)
        for f in plan.contingencies.findings
        if f.kind == "overload" and f.outage in grid.branch_ids[:5]
    }
    assert ours == overloads(problem, [], plan.settled) != set()


def test_the_loss_of_a_capacitor_bank_is_studied(planner):
    grid = with_bank(small_grid(0), bus=7, mvar=200.0)
    grid = replace(
        grid,
        buses=replace(
            grid.buses, load_mvar=grid.buses.load_mvar + 200 * np.eye(8)[7], vm_min_pu=np.full(8, 0.95)
        ),
    )
    study = planner.plan(problem_on(grid, 0.5)).contingencies
    assert study.other_confirmed_in_ac == 4
    assert any(f.outage == "shunt:8:1" and f.kind in ("voltage", "no_solution") for f in study.findings)


def test_a_new_radial_supply_is_listed_or_refused(planner):
    grid = small_grid(0)
    closed = np.arange(9) != 0  # bus 2 is left on line 2-3 alone
    listed = planner.assess(problem_on(grid, 0.1, 0), closed)
    [radial] = [f for f in listed.contingencies.findings if f.new and f.kind == "radial"]
    assert (radial.outage, radial.detail.split()[2]) == ("branch:2-3:1", f"{grid.buses.load_mw[1]:.0f}")
    refused = planner.assess(problem_on(grid, 0.1, 0, n1="require"), closed)
    assert refused.status == "no_safe_plan"
    assert any("the loss of branch:2-3:1" in note for note in refused.notes)


def test_require_mends_the_dispatch_for_the_outages_that_bind(planner):
    grid = small_grid(0)
    rate = np.where(np.arange(9) == 1, 60.0, 260.0)  # with 1-3 open, the loss of 4-1 puts 78 MVA on line 2-3
    grid = replace(
        grid,
        branches=replace(grid.branches, rate_mva=rate, emergency_mva=rate),
        buses=replace(grid.buses, vm_min_pu=np.full(8, 0.85)),
    )
    closed, plans = np.arange(9) != 4, {}
    for n1 in ("prefer", "require"):
        plans[n1] = planner.assess(problem_on(grid, 0.1, 0, n1=n1), closed)
    problem, settled = plans["require"].problem, plans["prefer"].settled
    assert overloads(problem, plans["prefer"].steps, settled) - overloads(problem, [], settled)
    assert overloads(problem, plans["require"].steps, settled) <= overloads(problem, [], settled)
    assert "redispatch" in {step.action for step in plans["require"].steps}
    assert (verify(plans["require"]), broken(problem, plans["require"].steps)) == ([], [])


def test_a_screen_that_was_cut_short_says_so_and_is_not_remembered(planner, storm_plan):
    bare = replace(storm_plan, contingencies=None)
    cut = planner.screen(bare, interrupted=lambda: True).contingencies
    assert (cut.confirmed_in_ac, cut.outages) == (0, storm_plan.contingencies.outages)
    whole = planner.screen(bare).contingencies
    assert {(f.outage, f.kind, f.new) for f in whole.findings} == {
        (f.outage, f.kind, f.new) for f in storm_plan.contingencies.findings
    }


def test_a_screen_cut_short_at_any_outage_reports_only_what_it_has_compared():
    given = problem_on(small_grid(0), 0.1, 0)

    def screened(outages):
        problem = OperatorProblem(given, as_it_stands(given.grid, given.state), Threads())
        at = problem.judge.evaluate(replace(problem.start, closed=np.arange(9) != 0))
        asked = count()
        return Security(problem).screen(at, lambda: False, lambda: next(asked) > outages)

    whole = screened(1000)
    assert whole.new
    cut = [screened(outages) for outages in range(len(whole.outages) + 1)]
    assert (len(cut[0].harms), len(cut[-1].harms)) == (0, sum(not harm for harm in whole.harms.values()))
    assert not any(part.secure or part.new for part in cut)
