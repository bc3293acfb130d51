import numpy as np
import pytest

from optimizer.errors import InputError
from optimizer.model.state import GridState
from optimizer.physics.power_flow import respond
from tests.adapters.cases.samples import (
    BUSES,
    GIC,
    T1,
    T2,
    T3,
    assert_same_grid,
    changed,
    load_matpower,
    load_psse,
    noted,
    raw,
)

TERTIARY = "70,'TERTIARY',13.8,1,1,1,1,1.0,0.0,1.1,0.9"


def three_windings(status=1):
    unit = f"30,40,70,'1',1,1,1,0,0,2,'T2',{status}\n0.003,0.03,100,0.005,0.05,100,0.004,0.04,100,1.01,-2\n"
    unit += "1.0,0,0,400\n1.05,0,0,500\n0.95,0,30,50"
    return raw(bus=f"{BUSES}\n{TERTIARY}", transformer=f"{T1}\n{unit}\n{T3}")


@pytest.fixture
def load(tmp_path):
    return lambda text=None, **sections: load_psse(tmp_path, text or raw(**sections))


@pytest.mark.parametrize("version", [33, 34, 35])
def test_every_version_gives_the_power_flow_of_the_matpower_case(load, tmp_path, version):
    grids = load(version=version).grid, load_matpower(tmp_path).grid
    ours, theirs = (respond(grid, GridState.of_case(grid), None) for grid in grids)
    assert grids[0].branch_ids == grids[1].branch_ids
    assert ours.vm_pu == pytest.approx(theirs.vm_pu)
    assert ours.va_deg == pytest.approx(theirs.va_deg)
    assert grids[0].branches.emergency_mva.tolist() == [900, 900, 500, 550, 600]
    assert grids[0].generators.p_max_mw.tolist() == [400]


@pytest.mark.parametrize(
    "pairs",
    [
        (",", " "),
        (",", " , "),
        ("10,20,0,'1'", "10,20,,'1'"),
        ("10,20,0,'1',1,1,1", "10,20,0.0,1,1.50000,1.0,1.0"),
        ("20,30,'1'", "20,-30,'1 '"),
        ("'GEN'", '"GEN"'),
        ("Six buses, NERC's example\n\n", ""),
        ("Six buses, NERC's example\n\n", "2026 summer peak\n0 outages, 'final\n"),
        ("\n1.0,0\n", "\n1.0 / NOMV2 is left to its default\n"),
        ("0 / END OF gne DATA\n0 / END OF induction DATA\nQ\n", ""),
    ],
)
def test_other_ways_to_write_the_same_case(load, pairs):
    assert_same_grid(load(changed(raw(), *pairs)).grid, load().grid)


def test_version_34_may_leave_out_its_system_wide_data(load):
    assert_same_grid(load(version=34, system=None).grid, load().grid)


def test_names_keep_their_commas_slashes_and_apostrophes(load):
    assert load(changed(raw(), "'WEST'", "'O'HARE, A/B '")).grid.buses.name[1] == "O'HARE, A/B"


# One transformer: 550/21 kV taps on 500/20 kV buses, rated 510/22 kV and 400 MVA, with 0.8 MW of load loss.
@pytest.mark.parametrize(("cw", "first", "second"), [(1, 1.1, 1.05), (2, 550, 21), (3, 550 / 510, 21 / 22)])
@pytest.mark.parametrize(
    ("cz", "impedance"),
    [(1, "0.0005,0.03,400"), (2, "0.002,0.12,400"), (3, f"800000,{np.hypot(0.002, 0.12)},400")],
)
@pytest.mark.parametrize(
    ("cm", "magnetising"), [(1, f"{0.003 / 1.02**2},{-0.004 / 1.02**2}"), (2, "300000,0.00125")]
)
def test_every_winding_code_gives_the_same_transformer(
    load, cw, first, second, cz, impedance, cm, magnetising
):
    unit = f"50,60,0,'1',{cw},{cz},{cm},{magnetising},2,'',1\n{impedance}\n{first},510,5,400\n{second},22"
    b = load(transformer=f"{T1}\n{T2}\n{unit}").grid.branches
    assert (b.tap[4], b.shift_deg[4]) == pytest.approx((1.1 / 1.05, 5))
    assert b.r[4] + 1j * b.x[4] == pytest.approx((0.0005 + 0.03j) * 1.05**2)
    assert b.shunt_from[4] == pytest.approx((0.003 - 0.004j) / 1.02**2)


def test_an_impossible_second_ratio_is_set_aside_only_when_the_stored_voltages_contradict_it(load):
    text = changed(raw(), "600\n1.0,0", "600\n6.9,138")
    case = load(text)
    assert (case.grid.branches.tap[4], case.grid.branches.x[4]) == pytest.approx((1, 0.03 * 6.9**2))
    assert noted(case.report.suspect, "WINDV2") == ["branch:50-60:1"]
    assert load(changed(text, "0.98,0.0", "6.8,0.0")).grid.branches.tap[4] == pytest.approx(1 / 6.9)


@pytest.mark.parametrize(
    ("status", "closed"), [(0, [0, 0, 0]), (1, [1, 1, 1]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])]
)
def test_three_windings_become_a_star(load, status, closed):
    grid = load(three_windings(status)).grid
    b, legs = grid.branches, slice(3, 6)
    assert grid.branch_ids[legs] == ("branch:30-1000001:1", "branch:40-1000001:1", "branch:70-1000001:1")
    assert b.closed[legs].tolist() == closed
    assert b.switchable.tolist() == [1, 1, 1, 0, 0, 0, 1]
    assert b.x[legs] == pytest.approx([0.01, 0.02, 0.03])
    assert (b.tap[legs].tolist(), b.shift_deg[legs].tolist()) == ([1, 1.05, 0.95], [0, 0, 30])
    assert b.rate_mva[legs].tolist() == [400, 500, 50]
    assert (grid.buses.vm_pu[-1], grid.buses.va_deg[-1]) == (1.01, -2)
    assert grid.transformer_ids[1] == "branch:40-1000001:1"


def test_loads_are_summed_at_the_stored_voltage_with_pss_e_signs(load):
    records = "60,'1',1,1,1,100,20,10,4,30,-6\n60,'2',0,1,1,999,999\n60,'3',1,1,1,5,1,0,0,0,0,1,1,0,7,2,1"
    case = load(version=34, load=records)
    assert case.grid.buses.load_mw[5] == pytest.approx(100 + 10 * 0.98 + 30 * 0.98**2 + 5 - 7)
    assert case.grid.buses.load_mvar[5] == pytest.approx(20 + 4 * 0.98 + 6 * 0.98**2 + 1 - 2)
    assert noted(case.report.defaults, "constant-current") == ["bus:60"]


@pytest.mark.parametrize(
    ("version", "record"),
    [(33, "{},1,0,{},1.05,1,0,100,'',75,3,25"), (35, "{},'1',1,0,{},1.05,1,0,0,100,'',75,1,3,25")],
)
def test_shunts_in_service_add_up(load, version, record):
    switched = f"{record.format(40, 1)}\n{record.format(50, 0)}"
    buses = load(
        version=version, fixed_shunt="40,'1',1,2,-100\n40,'2',0,9,9", switched_shunt=switched
    ).grid.buses
    assert (buses.shunt_mw.tolist(), buses.shunt_mvar.tolist()) == ([0, 0, 0, 2, 0, 0], [0, 0, 0, -25, 0, 0])


def test_line_shunts_and_switching_devices(load):
    text = changed(
        raw(34, switch=f"30,20,'@1',0.0001,800{',0' * 11},0,1,1,2,'CB 7'"),
        "0,0,0,0,1\n40",
        "0.1,-0.2,0,-0.3,1\n40",
    )
    grid = load(text).grid
    assert (grid.branches.shunt_from[0], grid.branches.shunt_to[0]) == (0.1 - 0.2j, -0.3j)
    assert (grid.branch_ids[2], grid.branch_label(2), grid.branches.closed[2]) == (
        "branch:30-20:@1",
        "CB 7",
        False,
    )


@pytest.mark.parametrize(
    ("version", "winding", "table"),
    [
        (33, "1.05,0,0,500,0,0,1,0,1.1,0.9,1.1,0.9,33,7", "7,0.9,0.8,1.1,1.2,0,0"),
        (34, f"1.05,0,0,500{',0' * 11},1,0,1.1,0.9,1.1,0.9,33,7", "7,0.9,0.8,0,1.1,1.2,0,0,0,0"),
        (
            35,
            f"1.05,0,0,500{',0' * 11},1,0,0,1.1,0.9,1.1,0.9,33,7",
            "7,.5,1,0,.6,1,0,.7,1,0,.8,1,0,.85,1,0,.9,0.8,0\n1.1,1.2,0,0,0,0",
        ),
    ],
)
def test_an_impedance_correction_table_is_applied(load, version, winding, table):
    unit = changed(T3, "1.0,0,0,500,550,600", winding)
    assert load(version=version, transformer=f"{T1}\n{T2}\n{unit}", correction=table).grid.branches.x[
        4
    ] == pytest.approx(0.033)


@pytest.mark.parametrize(
    "device",
    [
        {"dc": "'LINK',1,5,80,500\n20,2,90,5\n50,2,90,5"},
        {"vsc": "'LINK',1,5\n20,1,1\n50,2,1"},
        {"multi_terminal": "'LINK',2,2,1,1\n20,2\n50,2\n1,20\n2,50\n1,2,'1'"},
        {"facts": "'UPFC',20,50,1"},
        {"induction": "20,'1',1\n50,'1',1"},
    ],
)
def test_a_converter_takes_the_power_that_the_stored_solution_implies(load, device):
    truth = load(load="60,'1',1,1,1,100,20\n20,'1',1,1,1,80,30\n50,'1',1,1,1,-78,35").grid
    point = respond(truth, GridState.of_case(truth), None)
    solved = "\n".join(
        ",".join([*record.split(",")[:7], repr(vm), repr(va)])
        for record, vm, va in zip(BUSES.split("\n"), point.vm_pu.tolist(), point.va_deg.tolist(), strict=True)
    )
    case = load(bus=solved, **device)
    assert case.grid.buses.load_mw == pytest.approx(truth.buses.load_mw, abs=1e-3)
    assert case.grid.buses.load_mvar == pytest.approx(truth.buses.load_mvar, abs=1e-3)
    assert noted(case.report.defaults, "HVDC") == ["bus:20", "bus:50"]
    assert noted(load(**device).report.suspect, "not solved") == ["bus:20", "bus:50"]


def test_the_default_cost_is_stated(load):
    case = load()
    assert case.grid.generators.cost_linear.tolist() == [20]
    assert noted(case.report.defaults, "every unit costs 20 $/MWh")
    assert case.report.suspect == ()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("100.0, 33", "100.0, 29", "line 1 .*version 29"),
        ("100.0, 33", "100,0, 33", "decimal commas"),
        ("0, 100.0", "Summer peak\n0, 100.0", "line 1 .*remove anything above it"),
        ("60,'1',1,1,1,100.0,20.0", "60;'1';1;1;1;100,0;20,0", "line 11: .*semicolons"),
        ("345.0,1,1,1,1,1.0,0.0,1.1,0.9", "345,0,1,1,1,1,1,0,0,0,1,1,0,9", "line 5 .*decimal commas"),
        ("'WEST'", "'WEST", "line 5: the quote"),
        ("60,'1',1", "61,'1',1", r"line 11 \(load data\): there is no bus 61"),
        ("10,20,0,'1',1", "10,20,0,'1',4", "CW must be from 1 to 3"),
        ("0.0002,0.03,100", "0.0002", "X1-2 is missing"),
    ],
)
def test_faults_name_their_place_and_cause(load, old, new, cause):
    with pytest.raises(InputError, match=rf"six\.raw.*{cause}"):
        load(changed(raw(), old, new))


def test_a_file_cut_short_anywhere_that_matters_is_refused(tmp_path):
    text = raw()
    for end in range(60, text.index("0 / END OF switched_shunt"), 37):
        with pytest.raises(InputError):
            load_psse(tmp_path, text[:end])
    for end in range(5, GIC.index("0 / End of branch"), 23):
        with pytest.raises(InputError):
            load_psse(tmp_path, text, GIC[:end])
