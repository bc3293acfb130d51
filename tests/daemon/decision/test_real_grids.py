"""The advisor with the real planner, on full-sized grids."""

import pytest

from adapters.cases.load import load_case
from adapters.messages.field import parse_field
from optimizer.planning.planner import Planner
from optimizer.verification.verify import verify
from tests.daemon.decision.desk import START, Desk, steps


@pytest.fixture(scope="module")
def planner():
    with Planner(cores=1) as planner:
        yield planner


@pytest.mark.parametrize("model", ["InterMagEarthScope", "US-Canada-1D"])
@pytest.mark.parametrize("case", ["rts24_gmd.m", "activsg200.m", "uiuc150.m"])
def test_noaas_quiet_day_calls_for_no_switching(planner, public_data, case, model):
    desk = Desk(planner, grid=load_case(public_data / "grids" / case).grid, margin=1.1)
    quiet_map = (public_data / "geoelectric" / f"{model}_2025-02-23_indented.json").read_bytes()
    desk.advisor.on_field(parse_field(quiet_map, timestamp=START), desk.now)
    data = desk.advise()
    assert verify(desk.advisor.status(desk.now).plan) == []
    assert not {action for action, _ in steps(data)} & {"open", "close"}
    if case != "uiuc150.m":
        assert (data.status, data.phase) == ("no_action", "quiet")
