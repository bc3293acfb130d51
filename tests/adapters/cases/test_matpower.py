from dataclasses import replace

import numpy as np
import pytest

from adapters.cases.load import load_case
from optimizer.errors import InputError
from optimizer.model.state import GridState
from tests.adapters.cases.samples import MATPOWER, assert_same_grid, changed, eastward, load_matpower, noted

# Amps per phase, from NERC's three-phase figures. T2's is ((a - 1) series + common) / a, with a = 500 / 345.
NERC = np.array([627.02, 0.31 * 763.26 + 0.69 * 136.24, 763.26]) / 3


@pytest.fixture
def load(tmp_path):
    return lambda *pairs, extra="": load_matpower(tmp_path, changed(MATPOWER, *pairs) + extra)


def test_the_bundled_case_is_read_whole_and_named(bundled_case):
    case = load_case(bundled_case)
    grid = case.grid
    assert (len(grid.buses), len(grid.generators), len(grid.branches), len(grid.transformers)) == (
        57,
        33,
        71,
        38,
    )
    assert grid.buses.load_mw.sum() == 2850
    assert [grid.branch_label(grid.find(name)[1]) for name in ("branch:18-47:1", "branch:3-24:1")] == [
        "G23",
        "A1",
    ]
    assert case.report.suspect == case.report.defaults == ()


def test_zeros_mean_what_matpower_means_by_them(load):
    case = load("0.5 900 0 0", "0.5 0 0 0")
    b = case.grid.branches
    assert b.tap.tolist() == [1, 1, 1.02, 1, 1]
    assert b.rate_mva.tolist() == [np.inf, 900, 500, 500, 500]
    assert b.emergency_mva.tolist() == [np.inf, 900, 500, 550, 600]
    assert (b.angle_min_deg.tolist(), b.angle_max_deg.tolist()) == (
        [-20, *[-np.inf] * 4],
        [25, *[np.inf] * 4],
    )
    assert noted(case.report.defaults, "no rating") == ["branch:20-30:1"]


def test_the_tap_stays_on_the_from_side_when_that_is_the_low_side(load):
    grid = load().grid
    assert grid.buses.number[[grid.branches.from_bus[2], grid.transformers.high_bus[0]]].tolist() == [10, 20]
    assert grid.branches.tap[2] == 1.02


def test_negative_load_isolated_bus_and_unknown_kv(load):
    case = load("60 1 100 20 0 0 1 1 0 20 ", "60 4 -100 20 0 0 1 1 0 0 ")
    assert (case.grid.buses.load_mw[5], case.grid.buses.in_service[5]) == (-100, False)
    assert noted(case.report.suspect, "no base kV") == ["bus:60"]
    assert eastward(case.grid).gic_a[2] == 0


@pytest.mark.parametrize(
    "pairs",
    [
        ("};\n%column_names% hi_bus", "};'branch'\n%column_names% hi_bus"),
        ("'L1';", "'L1'; % it's [the] first; really"),
        (";\n 20 1 0 0 0 0 1 1 0 345", "; 20, 1, 0, 0, ... more\n 0, 0, 1, 1, 0, 345,"),
        ("mpc.gen = [\n", "%{\nmpc.bus(:, 3) = 0;\n%}\nmpc.gen = ["),
        ("1.175", "11.75D-1"),
        ("2 0 0 3 0.01", "2 0 0 4 0 0.01"),
        ("'T3'", '"T3"'),
        ("mpc", "net"),
        ("= six", "= Québec-été 2.1"),
        (";\n", "\n"),
        (
            "lat lon",
            "height lon lat",
            *(
                x
                for lat, lon in ((33.613499, -87.373673), (34.310437, -86.365765), (33.955058, -84.679354))
                for x in (f"{lat} {lon}", f"7 {lon} {lat}")
            ),
        ),
    ],
)
def test_other_ways_to_write_the_same_case(load, pairs):
    assert_same_grid(load(*pairs).grid, load().grid)


@pytest.mark.parametrize("nodes", ["4 5 1", "6 7 2", "4 1 3", "6 5 4", "5 2 4"])
def test_a_dc_branch_may_be_written_in_either_direction(load, nodes):
    start, end, parent = nodes.split()
    report = eastward(load(f"\n {nodes} ", f"\n {end} {start} {parent} ").grid)
    assert report.gic_a == pytest.approx(NERC, rel=0.01)
    assert report.line_gic_a[:2] == pytest.approx(NERC[[0, 2]], rel=0.01)
    assert report.neutral_a == pytest.approx([-627.02, -136.24, 763.26], rel=0.01)


@pytest.mark.parametrize("high", ["6 2", "2 6"])
@pytest.mark.parametrize("low", ["5 2", "2 5"])
def test_two_grounded_wyes_add_toward_the_neutral(load, high, low):
    case = load("6 5 4", f"{high} 4", "5 2 4", f"{low} 4", "-1 -1 1.8 4 5", "4 5 1.8 -1 -1", "-auto", "")
    report = eastward(case.grid)
    into_low, out_of_high = report.line_gic_a[:2]
    assert report.gic_a[1] == pytest.approx(abs(-out_of_high + into_low * 345 / 500))
    assert case.report.suspect == ()


def test_a_blocker_takes_away_its_nodes_earth(load):
    report = eastward(load(extra="%column_names% gmd_bus status\nmpc.gmd_blocker = {\n1 0\n2 1\n};").grid)
    one_loop = report.line_induced_v.sum() / (3.525 + 4.665 + 0.5 + 0.2 + 0.5 + 2 * 3 * 0.2)
    assert report.gic_a == pytest.approx([one_loop, 0.31 * one_loop, one_loop], rel=1e-5)


def test_a_line_with_no_dc_branch_is_reported_unless_it_is_a_capacitor(load):
    case = load("4 5 1 1", "4 5 1 0")
    assert noted(case.report.suspect, "no DC branch") == ["branch:20-30:1"]
    capacitor = load("20 30 -1 -1 -1 -1 -1 'line'", "20 30 -1 -1 -1 -1 -1 'series_cap'")
    assert capacitor.report.suspect == ()
    assert eastward(case.grid).gic_a[0] == eastward(capacitor.grid).gic_a[0] == pytest.approx(0, abs=1e-9)


def test_an_open_branch_conducts_again_once_closed(load):
    grid = load("4 5 1 1", "4 5 1 0", "0 0 1 -20 25", "0 0 0 -20 25").grid
    state = GridState.of_case(grid)
    assert eastward(grid).line_gic_a[0] == 0
    assert eastward(grid, state=replace(state, closed=np.ones(5, bool))).gic_a == pytest.approx(
        NERC, rel=0.01
    )


def test_a_dc_branch_may_belong_to_a_bus_or_a_generator(load):
    kinds = [
        x
        for name in ("L1", "L2", "T1", "T2 series", "T2 common", "T3")
        for x in (f"'{name}'", f"'{name}' 'branch'")
    ]
    added = "'T3' 'branch';\n 4 1 1 1 0.5 0 'G' 'gen';\n 7 3 50 1 25000 0 'B' 'bus';"
    edges = load("br_v name", "br_v name parent_type", *kinds, "'T3' 'branch';", added).grid.dc_edges
    assert (edges.generator[-2:].tolist(), edges.branch[-2:].tolist()) == ([0, -1], [-1, -1])


def test_circuit_ids_come_from_the_file_or_count_the_parallels(load):
    parallel = ("40 50 0.002", "30 20 0.002")
    assert load(*parallel).grid.branch_ids[:2] == ("branch:20-30:1", "branch:30-20:2")
    table = "%column_names% fbus tbus branch_sid\n"
    table += "mpc.branch_sourceid = [20 30 'B '; 20 30 'A'; 10 20 1; 30 40 1; 50 60 7];"
    assert load(*parallel, extra=table).grid.branches.circuit == ("B", "A", "1", "1", "7")
    assert noted(load(extra=table).report.suspect, "does not match the case") == [""]


def test_piecewise_and_absent_costs(load):
    pieces = load("2 0 0 3 0.01 20 5", "1 0 0 3 0 100 100 1100 400 7100").grid.cost_pieces
    assert (pieces.slope.tolist(), pieces.intercept.tolist()) == ([10, 20], [100, -900])
    concave = load("2 0 0 3 0.01 20 5", "1 0 0 3 0 0 100 3000 400 4000")
    assert concave.grid.cost_pieces.slope.tolist() == [10]
    assert noted(concave.report.suspect, "not convex") == ["gen:10:1"]
    absent = load("mpc.gencost", "mpc.unused")
    assert absent.grid.generators.cost_linear.tolist() == [20]
    assert noted(absent.report.defaults, "no generator costs")


@pytest.mark.parametrize(("ramps", "mw"), [("0 0 0", np.inf), ("2 0 0", 20), ("2 0 90", 30), ("2 45 90", 45)])
def test_the_ramp_limit_is_ten_minutes_of_movement(load, ramps, mw):
    assert load("1 400 0;", f"1 400 0 0 0 0 0 0 0 {ramps};").grid.generators.ramp_mw.tolist() == [mw]


def test_an_hvdc_line_is_load_at_its_ends(load):
    buses = load(extra="mpc.dcline = [20 50 1 80 78 -30 10];").grid.buses
    assert (buses.load_mw[[1, 4]].tolist(), buses.load_mvar[[1, 4]].tolist()) == ([80, -78], [30, -10])


@pytest.mark.parametrize(
    "code",
    [
        "mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;",
        "[PQ, PV] = idx_bus;",
        "Vbase = 12.66e3;",
        "mpc.extra = 50/3;",
        "mpc.extra = [1 2] * 2;",
        "mpc.extra = [1 2]';",
        "mpc.extra = [1 2]; mpc = scale_load(2, mpc);",
        "convert_units",
    ],
)
def test_code_is_refused_by_its_line(load, code):
    with pytest.raises(InputError, match=rf"six\.m, line {MATPOWER.count(chr(10)) + 1}: .* is MATLAB code"):
        load(extra=code)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("mpc.gmd_", "mpc.other_", "lacks GIC data: no mpc.gmd_bus, mpc.gmd_branch.*or give a PSS/E"),
        ("%column_names% lat lon", "", "needs a %column_names% line"),
        ("0.003 0.03", "0.003 1/30", r"line 16 \(mpc.branch\): x is '1/30'"),
        ("0.003 0.03", "0,003 0,03", "line 16 .*decimal comma"),
        ("0.003 0.03", "0.003 NaN", "line 16 .*not a usable number"),
        ("0.003 0.03", "0.003", "line 16 .*12 values where the table has 13"),
        ("40 50 0.002", "40 55 0.002", "line 17 .*there is no bus 55"),
        ("\n 30 1 0 0", "\n 20 1 0 0", "line 7 .*20 is already used on line 6"),
        ("0 500 1 1.1", "0 0 1 1.1", "bus 40 has no base kV"),
        ("'gwye-gwye-auto'", "'scott'", "config 'scott'"),
        ("20 10 3 -1", "20 10 6 -1", "belongs to something else"),
        ("7 3 5 1", "8 3 5 1", "f_bus is not a row of gmd_bus"),
        (" 33.955058 -84.679354;\n};", "};", "bus_gmd has 5 rows"),
        ("-84.679354;\n};", "-84.6", "cut short"),
        ("33.613499 -87.373673", "-97.3 33.6", "is it the longitude"),
    ],
)
def test_faults_name_their_place_and_cause(load, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load(old, new)


def test_every_public_case_loads_and_carries_gic_unless_blocked(public_data):
    paths = sorted((public_data / "grids").glob("*.m"))
    without = [path.stem for path in paths if eastward(load_case(path).grid).gic_a.max() < 1e-6]
    assert len(paths) >= 11
    assert without == ["b4gic_blocker", "b4gic_busOff"]
