import json
import re
from dataclasses import replace

import numpy as np
import pytest

from daemon.page.drawing import Drawing
from daemon.page.routes import Page
from daemon.page.view import View
from optimizer.model.field import Field, FieldMap
from optimizer.model.heating import Heating
from tests.adapters.cases.samples import load_psse
from tests.daemon.decision.desk import GRID, Desk


def shown(status):
    page = Page(GRID, Heating(), lambda: View(status, [], ready=True, active=True, broker_up=True))
    return json.loads(page.respond("/page/view.json").body)


def status_under(v_per_km, seconds_later=0):
    desk = Desk()
    desk.field(v_per_km)
    return desk.advisor.status(desk.at(seconds_later))


def test_every_asset_that_the_page_names_is_served_and_nothing_else():
    page = Page(GRID, Heating(), lambda: None)
    wanted = [f"/{name}" for name in re.findall(r'"(page/[\w.]+)"', page.respond("/").body.decode())]
    for path in wanted:
        reply = page.respond(path)
        assert "default-src 'none'" in reply.headers["Content-Security-Policy"]
        named = re.findall(r'"(?:\./|page/)([\w.]+)"', reply.body.decode())
        wanted += {f"/page/{name}" for name in named} - set(wanted)
    assert len(wanted) == 7
    assert page.respond("/page/view.json").body == b"null"
    assert page.respond("/page/index.html") is None


@pytest.mark.parametrize(("v_per_km", "level"), [(0.1, "clear"), (9.0, "risk")])
def test_marks_follow_the_observed_field(v_per_km, level):
    assert [mark[0] for mark in shown(status_under(v_per_km))["map"]["now"]] == [level, level]


def test_a_stale_field_is_not_drawn():
    view = shown(status_under(0.1, seconds_later=1000))
    assert view["inputs"]["field"] == {"age": 1000, "quality": "stale"}
    assert (view["map"]["now"], view["map"]["arrows"], view["storm"]) == (None, [], None)


def test_a_map_is_drawn_where_it_has_data():
    north = np.array([[1.0, np.nan], [3.0, 4.0]])
    field = Field(FieldMap(40.0, -80.0, 0.5, 1.0, north, -north))
    arrows = shown(replace(status_under(1.0), field=field))["map"]["arrows"]
    assert arrows == [[40, -80, 1, -1], [40.5, -80, 3, -3], [40.5, -79, 4, -4]]


def test_equipment_with_no_name_is_known_by_its_buses(tmp_path):
    drawing = Drawing(load_psse(tmp_path).grid, Heating())
    ids = ("branch:20-30:1", "branch:30-40:1", "gen:10:1", "bus:60")
    assert [drawing.name(equipment) for equipment in ids] == ["WEST to MID 345", "T2", "GEN", "LOAD"]
