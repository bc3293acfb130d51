import pytest

from adapters.cases.load import load_case
from optimizer.planning.planner import Planner
from tests.optimizer.grids import problem_on


@pytest.fixture(scope="session")
def rts24(bundled_case):
    return load_case(bundled_case).grid


@pytest.fixture(scope="session")
def storm_plan(rts24):
    """The operator's plan for 8 V/km from any direction."""
    with Planner(cores=2) as planner:
        return planner.plan(problem_on(rts24, 8.0), budget_seconds=120, gap=0.7)


@pytest.fixture
def planner():
    with Planner(cores=1) as planner:
        yield planner
