import csv
import math
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

from adapters.cases import load
from adapters.cases.load import load_case
from daemon.assess.events import BENCHMARK, SUPPLEMENTAL, Assessment, alpha_at, assumed_step_ups, unit_gic_a
from optimizer.model.field import Field
from optimizer.model.state import GridState
from optimizer.physics.gic import Circuit, Exposure, compute_gic
from tests.conftest import ROOT
from tests.daemon.cli.command import assert_bad_input, stormswitch

CORRIDOR = ROOT / "tests" / "daemon" / "decision" / "corridor.m"
CORRIDOR_A = 150 / 1.4 / 3  # per phase at 1 V/km east: 150 V through 1.4 ohms
NAME = '=1+1 </td><script>alert("$x$")</script>'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.addresses = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def corridor(tmp_path_factory):
    """Ten minutes of 8 V/km east, scaled by 0.3, on a grid with awkward names."""
    folder, case = tmp_path_factory.mktemp("assess"), load_case(CORRIDOR)
    branches = replace(case.grid.branches, name=(NAME,) * len(case.grid.branches))
    (folder / "w.csv").write_text(
        "time (s),north (V/km),east (V/km)\n" + "".join(f"{10 * at},0,8\n" for at in range(60))
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            load, "load_case", lambda *_: replace(case, grid=replace(case.grid, name=NAME, branches=branches))
        )
        options = ("--alpha", 0.5, "--beta", 0.6, "--supplemental-beta", 0.3, "--waveform", folder / "w.csv")
        return stormswitch("assess", CORRIDOR, *options, "--out", folder, "--json").json, folder


def test_both_events_match_a_hand_calculation(corridor):
    result, _ = corridor
    for event, v_per_km, needed in (("benchmark", 2.4, True), ("supplemental", 1.8, False)):
        rows = result[event]["transformers"]
        assert len(rows) == 2
        for row in rows:
            assert row["gic_a"] == pytest.approx(v_per_km * CORRIDOR_A, rel=0.01)
            assert (row["bearing"], row["needs_thermal_assessment"]) == (pytest.approx(90, abs=0.1), needed)
        assert result[event]["mvar_loss"] == pytest.approx(sum(row["mvar_loss"] for row in rows))


def test_the_series_keep_their_signs_and_the_hot_spot_rises_as_a_first_order_lag(corridor):
    result, folder = corridor
    ids = [row["id"] for row in result["benchmark"]["transformers"]]
    last_a, last_c = (table(folder / f"benchmark_{name}.csv")[-1] for name in ("gic_a", "hot_spot_c"))
    assert sorted(float(last_a[key]) / 2.4 for key in ids) == pytest.approx(
        [-CORRIDOR_A, CORRIDOR_A], rel=0.01
    )
    rise_c = 0.63 * 2.4 * CORRIDOR_A * (1 - math.exp(-600 / 150))
    assert float(last_c[ids[0]]) - 100 == pytest.approx(rise_c, rel=0.01)
    assert not (folder / "supplemental_gic_a.csv").exists()


def test_names_stay_text_and_the_report_needs_nothing_else(corridor):
    _, folder = corridor
    page = Page(folder / "report.html")
    assert (NAME in page.texts, "script" in page.tags) == (True, False)
    assert [address[:15] for address in page.addresses] == ["data:image/png;"] * 5
    assert table(folder / "benchmark.csv")[0]["name"] == "'" + NAME


def test_the_power_flow_holds_in_a_weak_storm_and_not_in_a_strong_one(bundled_case, tmp_path):
    options = ("--alpha", 0.1, "--beta", 1, "--supplemental-beta", 8, "--out", tmp_path, "--json")
    result = stormswitch("assess", bundled_case, *options).json
    weak, strong = (result[event]["power_flow"] for event in ("benchmark", "supplemental"))
    assert (weak["holds"], weak["violations"], strong["holds"]) == (True, [], False)
    assert any(one["kind"] in ("gic", "collapse") for one in strong["violations"])
    assert strong["verdict"] in Page(tmp_path / "report.html").texts


def test_the_screens_agree_with_a_plain_sweep_of_bearings_on_2000_buses(public_data):
    grid = load_case(public_data / "psse" / "activsg2000.raw").grid
    bearings = np.arange(0, 180, 1.0)
    sweep = np.array(
        [compute_gic(grid, GridState.of_case(grid), Field.uniform(1, at)).gic_a for at in bearings]
    )
    above_200_kv = grid.buses.base_kv[grid.transformers.high_bus] > 200
    for event, v_per_km, screen_a in ((BENCHMARK, 8 * 0.6, 75), (SUPPLEMENTAL, 12 * 0.6, 85)):
        assessment = Assessment(grid, event, 0.6, 1.0, unit_gic_a(grid))
        rows = np.flatnonzero(above_200_kv & (v_per_km * sweep.max(axis=0) >= screen_a))
        assert len(rows) > 30
        assert sorted(assessment.screened_in) == rows.tolist()
        off_deg = (assessment.bearing_deg[rows] - bearings[sweep.argmax(axis=0)[rows]] + 90) % 180 - 90
        assert np.abs(off_deg).max() <= 0.5


def test_a_step_up_that_the_case_leaves_out_has_its_gic_given_apart(public_data):
    grid = load_case(public_data / "psse" / "activsg2000.raw").grid
    edge = (grid.dc_edges.generator == grid.find("gen:1079:1")[1]) & (grid.dc_edges.branch < 0)
    volts = Exposure(grid, [Field.uniform(1, at) for at in range(0, 180, 5)]).volts[:, ::2]
    sweep = Circuit.of(grid, GridState.of_case(grid)).edge_currents(volts)[edge]
    assert assumed_step_ups(grid)["gen:1079:1"] == pytest.approx(np.abs(sweep).max(), rel=0.002)


def test_a_case_with_no_power_flow_still_gets_its_gic(public_data, tmp_path):
    options = ("--alpha", 1, "--beta", 1, "--out", tmp_path, "--json")
    event = stormswitch("assess", public_data / "grids" / "epri21.m", *options).json["benchmark"]
    assert (event["screened_in"] > 0, event["power_flow"]["holds"]) == (True, False)
    assert "even with no field" in event["power_flow"]["verdict"]


def test_faulty_operating_limits_stop_the_power_flow_but_not_the_gic(tmp_path):
    (case := tmp_path / "swapped.m").write_text(
        re.sub(r"(1\.\d+)(\s+)(0\.9\d*)", r"\3\2\1", CORRIDOR.read_text())
    )
    result = stormswitch("assess", case, "--alpha", 1, "--beta", 1, "--out", tmp_path, "--json").json
    assert (result["benchmark"]["screened_in"], result["benchmark"]["power_flow"]) == (2, None)
    assert "the power flow is not judged" in result["notes"][0]


def test_alpha_follows_the_standards_table():
    assert [round(alpha_at(latitude), 1) for latitude in (30, 40, 45, 50, 54, 56, 58, 60, 70)] == [
        *(0.1, 0.1, 0.2, 0.3, 0.5, 0.6, 0.8, 1.0, 1.0)
    ]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--beta", 1), "give --alpha or --latitude"),
        (("--alpha", 2, "--beta", 1), "--alpha is 2"),
        (("--alpha", 1, "--beta", "nan"), "--beta is nan"),
        (("--latitude", 95, "--beta", 1), "--latitude is 95"),
    ],
)
def test_bad_options_are_named(bundled_case, tmp_path, options, cause):
    assert_bad_input(stormswitch("assess", bundled_case, *options, "--out", tmp_path), cause)
