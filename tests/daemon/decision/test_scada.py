"""The controls that SCADA reports, and when it counts as live."""

from dataclasses import replace

import numpy as np
import pytest

from adapters.messages.state import StateUpdate
from daemon.decision.inputs.scada import Scada
from tests.daemon.decision.desk import GRID, L1, L2, L3, QUIET, START, WEST, Desk

POWERS = {
    "bus:2": {"load_mw": 100},
    "bus:3": {"load_mw": 200},
    "gen:4:1": {"p_mw": 152},
    "gen:5:1": {"p_mw": 150},
}


@pytest.mark.parametrize(
    ("equipment", "values", "column", "row", "reason"),
    [
        ("gen:5:1", {"v_set_pu": 1.03}, "v_set_pu", 1, "power"),
        ("gen:5:1", {"regulating": False}, "regulating", 1, "power"),
        ("gen:5:1", {"q_mvar": 80}, "q_mvar", 1, None),
        ("bus:3", {"vm_pu": 0.97}, "vm_pu", 2, "power"),
        ("shunt:3:1", {"mvar": 0}, "shunt_mvar", 0, "topology"),
        (WEST, {"tap": 1.0125}, "tap", 5, "power"),
        (WEST, {"neutral_blocked": True}, "neutral_blocked", 5, "topology"),
    ],
)
def test_each_control_reaches_the_state_that_is_planned_for(equipment, values, column, row, reason):
    desk = Desk()
    desk.wait(60, field=2.0)
    desk.scada(equipment, **values)
    assert [getattr(desk.advisor.status(desk.now).state, column)[row]] == list(values.values())
    job = desk.job()
    assert (job and job.reason) == reason


def test_a_plant_shares_the_set_point_that_one_of_its_units_reports():
    scada = Scada(replace(GRID, generators=replace(GRID.generators, regulated_bus=np.array([0, 0]))))
    scada.take(StateUpdate(equipment="gen:4:1", time=START, v_set_pu=1.05))
    assert scada.snapshot().v_set_pu.tolist() == [1.05, 1.05]
    assert scada.reading("gen:5:1", "v_set_pu") == (START, 1.05)


@pytest.mark.parametrize("fault", ["old", "bad"])
def test_a_voltage_that_cannot_be_trusted_is_not_compared(fault):
    desk = Desk()
    desk.scada("bus:3", vm_pu=0.97, age=3600 if fault == "old" else 1)
    desk.scada(
        *(["bus:2"] if fault == "old" else ["bus:3"]), vm_pu=1.0, quality="good" if fault == "old" else "bad"
    )
    state = desk.advisor.status(desk.now).state
    assert (np.isnan(state.vm_pu[2]), state.doubtful) == (True, frozenset())


@pytest.mark.parametrize(
    ("fresh", "quality", "expected"),
    [(1, "bad", "stale"), (1, "good", "stale"), (4, "bad", "stale"), (2, "good", "live")],
)
def test_scada_is_live_only_while_half_of_its_powers_are_fresh_and_good(fresh, quality, expected):
    desk = Desk()
    for equipment, values in (POWERS | {line: {"status": "closed"} for line in (L1, L2, L3)}).items():
        desk.scada(equipment, age=3600, **values)
    for equipment, values in list(POWERS.items())[:fresh]:
        desk.scada(equipment, quality=quality, **values)
    assert desk.advisor.status(desk.now).state_quality == expected


def test_a_bad_point_alone_is_no_scada_and_a_good_one_says_how_little_it_covers():
    desk = Desk()
    desk.field(0.1)
    desk.scada(L1, quality="bad")
    assert desk.advise().state_quality == "case_file"
    desk.scada()
    assert "SCADA gives only 1 of 4 loads and outputs" in desk.advise().warnings[0]


def test_nothing_is_restored_while_part_of_the_state_topic_cannot_be_read():
    desk = Desk()
    desk.weather_a_storm()
    desk.advisor.on_unreadable(frozenset({"state"}), desk.now)
    assert set(desk.wait(2 * QUIET)) == {"hold"}
    assert desk.data.state_quality == "stale"
    assert any("Part of the state topic" in warning for warning in desk.data.warnings)
    desk.advisor.on_unreadable(frozenset(), desk.now)
    assert desk.wait(60) == ["restore"]


def test_a_feeds_warning_renews_the_advice_when_it_comes_and_goes():
    desk = Desk()
    desk.wait(60)
    for warnings in (("The newest export cannot be read.",), ()):
        desk.advisor.on_input_warnings("ems", warnings, desk.now)
        assert ("The newest export cannot be read." in desk.advise().warnings) == bool(warnings)
