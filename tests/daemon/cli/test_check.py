"""`stormswitch check GRID`: every fault at once, and the estimates in order of their effect."""

import pickle

import numpy as np
import pytest

from adapters.cases.load import load_case
from optimizer import InputError
from optimizer.model.field import Field
from optimizer.model.state import GridState
from optimizer.physics.gic import compute_gic
from tests.adapters.cases.samples import GIC, MATPOWER, changed, load_psse, raw
from tests.daemon.cli.command import stormswitch


def places(ran):
    assert (ran.status, ran.json["ok"]) == (2, False)
    return [(f["file"][-3:], f["equipment"], f["field"]) for f in ran.json["faults"]]


def test_the_faults_of_both_files_are_listed_at_once(tmp_path):
    text = changed(raw(), "100.0,20.0", "much,20.0", "400,0", "400,500", "40,50,'1'", "40,55,'1'")
    (tmp_path / "six.raw").write_text(text)
    (tmp_path / "six.gic").write_text(changed(GIC, "34.310437", "134.3", "YNd1", "XY"))
    ran = stormswitch("check", tmp_path / "six.raw", "--json")
    assert places(ran) == [
        ("raw", "load 1 at bus:60", "PL"),
        ("raw", "gen:10:1", "PB"),
        ("raw", "branch:40-55:1", "J"),
        ("gic", "substation 2", "LATITUDE"),
        ("gic", "branch:50-60:1", "VECGRP"),
    ]
    assert "much" in text.splitlines()[ran.json["faults"][0]["line"] - 1]
    assert len(ran.err.splitlines()) == 5


def test_an_error_carries_its_places_as_data_between_processes_too(tmp_path):
    (tmp_path / "six.m").write_text(changed(MATPOWER, "100 20 0", "100 x 0", "40 50 0.002", "40 55 0.002"))
    with pytest.raises(InputError) as raised:
        load_case(tmp_path / "six.m")
    error = pickle.loads(pickle.dumps(raised.value))
    assert str(error) == str(raised.value)
    assert [(type(f).__name__, f.line, f.equipment, f.field) for f in error.faults] == [
        ("FieldError", 10, "bus:60", "Qd"),
        ("UnknownEquipmentError", 17, "branch:40-55:1", "tbus"),
    ]


def test_an_estimates_shift_is_what_entering_another_value_does(tmp_path):
    """Against brute force: the file is written again with half and with twice the estimate."""

    def at_each_bearing(gic):
        grid = load_psse(tmp_path, gic_text=gic).grid
        fields = (Field.uniform(8, bearing) for bearing in range(0, 180, 2))
        return np.array([compute_gic(grid, GridState.of_case(grid), field).gic_a for field in fields])

    blank = changed(GIC, "-86.365765,0.2", "-86.365765,0", "-84.679354,0.2", "-84.679354,0", "3.525", "0")
    before = at_each_bearing(blank)
    estimates = stormswitch("check", tmp_path / "six.raw", "--json").json["case"]["estimates"]
    shifts = [estimate["gic_shift_a"] for estimate in estimates]
    assert (len(shifts), shifts) == (3, sorted(shifts, reverse=True))
    east = next(estimate for estimate in estimates if estimate["equipment"] == "substation 3 Sub 3")
    ohms = float(east["assumed"].split()[0])
    after = [at_each_bearing(changed(blank, "-84.679354,0", f"-84.679354,{ohms * by}")) for by in (0.5, 2)]
    assert east["gic_shift_a"] == pytest.approx(np.abs(np.array(after) - before).max(), rel=0.02)
