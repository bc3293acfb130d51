"""The simulated operator takes the listed steps and nothing else, and the grid answers by power flow."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from daemon.decision.settings import HotspotSettings
from daemon.replay.control_room import ControlRoom
from daemon.replay.course import Course
from optimizer.model.field import Field, Uniform
from optimizer.model.heating import Heating
from tests.daemon.decision.desk import GRID, L1, L2, L3, START, WEST, numbered


def after(*moves):
    room = ControlRoom(GRID, delay_seconds=0)
    room.read(SimpleNamespace(release=(), decide_by=None), SimpleNamespace(steps=numbered(moves)), START)
    assert room.act(START)
    return room


def voltages(room, field=None):
    return {update.equipment: update.vm_pu for update in room.snapshot(START, field)}


def test_only_what_is_listed_moves():
    room = after(("open", L1, None), ("set_voltage", "gen:4:1", 1.04))
    assert (room.state.closed != room.normal.closed).nonzero()[0].tolist() == [0]
    assert room.state.v_set_pu.tolist() == [1.04, room.normal.v_set_pu[1]]
    assert voltages(room)["bus:4"] == pytest.approx(1.04)
    assert not room.is_normal


def test_units_make_up_a_redispatch_that_is_not_balanced_and_then_stand_there():
    room = after(("redispatch", "gen:4:1", 100.0))
    assert room.state.p_mw.sum() == pytest.approx(room.normal.p_mw.sum(), abs=3)
    assert room.state.p_mw == pytest.approx(room.point.p_mw)


def test_a_trip_passes_over_a_line_that_is_open_or_would_split_the_grid():
    room = after(("open", L1, None))
    room.trip([L1, WEST, L2, L3])
    assert [GRID.branch_ids[row] for row in np.flatnonzero(~room.state.closed)] == [L1, L2]
    assert [GRID.branch_ids[row] for row in np.flatnonzero(~room.normal.closed)] == [L2]


def test_scada_shows_the_voltage_sag_under_the_field():
    room = ControlRoom(GRID, delay_seconds=0)
    assert voltages(room, Field(Uniform(0.0, 6.0)))["bus:3"] < voltages(room)["bus:3"] - 0.001


def test_a_blocked_neutral_keeps_gic_out_of_the_replays_transformers():
    room, course = ControlRoom(GRID, 0), Course(GRID, Heating(), HotspotSettings().for_grid(GRID))
    course.operate(room.state, room.point)
    assert course.endure(0.0, 6.0, 10).gic_a == pytest.approx(6 * 150 / 1.4 / 3, rel=0.01)
    course.operate(replace(room.state, neutral_blocked=np.ones_like(room.state.closed)), room.point)
    assert course.endure(0.0, 6.0, 10).gic_a == pytest.approx(0, abs=0.01)
