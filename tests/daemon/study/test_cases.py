import csv

import pytest

from adapters.cases.load import load_case
from daemon.study.cases import Comparison, StudyField, borrow
from optimizer.model.field import V_PER_KM_IN_V_PER_MILE, Field
from optimizer.model.policy import Policy
from optimizer.model.problem import Problem
from optimizer.model.state import GridState
from optimizer.planning.planner import Planner
from optimizer.verification.verify import verify
from tests.conftest import ROOT


@pytest.fixture(scope="module")
def stuck(bundled_case):
    """An outcome whose C2 has switched nothing, and the best known topology and cost for its storm."""
    grid = load_case(bundled_case).grid
    storm = StudyField("12V/mile", 12 * V_PER_KM_IN_V_PER_MILE, 40)
    problem = Problem(grid, GridState.of_case(grid), (Field.uniform(storm.v_per_km, 40),), Policy("economic"))
    unswitched = Planner(cores=1).assess(problem, problem.state.closed)
    rows = csv.DictReader((ROOT / "tests" / "reference" / "rts24_best_known.csv").read_text().splitlines())
    known = next(row for row in rows if (row["v_per_mile"], row["bearing"]) == ("12", "40"))
    closed = problem.state.closed.copy()
    closed[[int(number) - 1 for number in known["open_branches"].split()]] = False
    return Comparison(storm, unswitched, unswitched, unswitched, (), ()), closed, float(known["cost"])


def test_a_neighbours_better_topology_frees_a_stuck_plan(stuck):
    outcome, closed, cost = stuck
    freed = borrow(outcome, [closed], Planner(cores=1), 60, 0.3).c2
    assert freed.lower_bound <= freed.cost <= 1.001 * cost < outcome.c2.cost
    assert verify(freed) == []


def test_with_nothing_better_the_plan_stays(stuck):
    outcome, closed, _ = stuck
    assert borrow(outcome, [~closed], Planner(cores=1), 60, 0.3) is outcome
