import subprocess
import sys
from dataclasses import replace

import numpy as np
import psutil
import pytest

from optimizer.errors import InputError
from optimizer.model.policy import Policy
from optimizer.planning.planner import Planner
from optimizer.verification.verify import verify
from tests.conftest import ROOT
from tests.optimizer.grids import problem_on, small_grid


def workers(process):
    return [child for child in process.children() if "optimizer.planning.economic.worker" in child.cmdline()]


@pytest.mark.parametrize("cores", [1, 3])
def test_a_24_bus_storm_is_certified_and_every_plan_on_the_way_is_verified(rts24, cores):
    seen = []
    with Planner(cores=cores) as planner:
        plan = planner.plan(problem_on(rts24, 7.456, 60, "economic"), budget_seconds=120, on_plan=seen.append)
    assert plan.gap <= 0.05
    assert plan.lower_bound <= 55_421  # the best known
    assert plan.shed_mw == 0
    assert [verify(each) for each in [*seen, plan]] == [[]] * (len(seen) + 1)
    assert [each.cost for each in seen] == sorted((each.cost for each in seen), reverse=True)


def test_a_bound_is_not_carried_over_to_a_different_load(planner):
    problem = problem_on(small_grid(0), 1.0, 0, "economic")
    heavy = planner.plan(problem)
    light = planner.plan(replace(problem, state=replace(problem.state, load_mw=0.5 * problem.state.load_mw)))
    assert 0.9 * light.cost < light.lower_bound < light.cost < heavy.lower_bound


def test_when_nothing_may_be_switched_it_is_proven_that_no_plan_exists(planner, rts24):
    plan = planner.plan(problem_on(rts24, 8.0, max_actions=0))
    assert (plan.status, plan.failure, plan.point) == ("no_safe_plan", "none_exists", None)
    assert "branch:18-47:1" in plan.at_risk


def test_no_time_is_never_no_danger(planner, rts24):
    plan = planner.plan(problem_on(rts24, 8.0), budget_seconds=1e-6)
    assert (plan.status, plan.failure) == ("no_safe_plan", "time_ran_out")
    assert "branch:18-47:1" in plan.at_risk


def test_without_patience_the_first_plan_that_sheds_nothing_is_the_answer(planner, rts24):
    plan = planner.plan(problem_on(rts24, 8.0), budget_seconds=600, gap=0.0, patience_seconds=0)
    assert (verify(plan), plan.shed_mw) == ([], 0)
    assert sum(trial.cost is not None for trial in plan.trials) < 10  # with patience, dozens are tried


def test_forbidden_and_doubtful_equipment_is_left_alone(planner, rts24):
    problem = problem_on(rts24, 7.0, never_switch=frozenset({"branch:19-16:1"}))
    doubtful = frozenset({"branch:17-18:1", "gen:57:1"})
    plan = planner.plan(replace(problem, state=replace(problem.state, doubtful=doubtful)), gap=1.0)
    assert verify(plan) == []
    assert not {action.equipment for action in plan.actions} & {"branch:16-19:1", *doubtful}


def test_an_open_line_is_closed_only_if_the_policy_lists_it(planner):
    grid = small_grid(0)
    weak = np.where(np.arange(9) == 2, 40.0, grid.branches.rate_mva)
    grid = replace(grid, branches=replace(grid.branches, closed=np.arange(9) != 3, rate_mva=weak))
    unlisted = planner.plan(problem_on(grid, 0.1, 0, "economic"), gap=0.2)
    listed = planner.plan(
        problem_on(grid, 0.1, 0, "economic", may_close=frozenset({"branch:4-1:1"})), gap=0.2
    )
    assert (unlisted.point.closed[3], listed.point.closed[3]) == (False, True)
    assert unlisted.shed_mw > 20 > listed.shed_mw


def test_a_cost_cap_that_cannot_be_met_costs_no_plan(planner):
    plan = planner.plan(problem_on(small_grid(1), 6.0, 30, "economic", recovery_cost_cap=0.5), gap=0.3)
    assert (plan.status, verify(plan)) == ("plan", [])


def test_a_dead_worker_is_replaced():
    before = workers(psutil.Process())
    with Planner(cores=2) as planner:
        planner.prepare(small_grid(0), Policy("economic"))
        [worker] = [each for each in workers(psutil.Process()) if each not in before]
        worker.kill()
        while worker.status() != psutil.STATUS_ZOMBIE:
            pass
        plan = planner.plan(problem_on(small_grid(0), 1.0, 0, "economic"), gap=0.005)
    assert plan.bound_source != "copper plate"
    assert workers(psutil.Process()) == before


def test_workers_end_when_their_planner_is_killed():
    script = (
        "from optimizer import Planner, Policy; from tests.optimizer.grids import small_grid; "
        "kept = Planner(cores=2); kept.prepare(small_grid(0), Policy('economic')); print(flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as parent:
        parent.stdout.readline()
        [worker] = workers(psutil.Process(parent.pid))
        parent.kill()
    _, alive = psutil.wait_procs([worker], timeout=20)
    assert [each for each in alive if each.status() != psutil.STATUS_ZOMBIE] == []


@pytest.mark.parametrize("settings", [{"budget_seconds": 0}, {"budget_seconds": np.nan}, {"gap": -0.1}])
def test_a_senseless_budget_or_gap_is_refused(planner, settings):
    with pytest.raises(InputError):
        planner.plan(problem_on(small_grid(0), 1.0), **settings)
