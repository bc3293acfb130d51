from dataclasses import replace

import numpy as np
import pytest

from optimizer.errors import InputError
from optimizer.model.state import GridState
from tests.adapters.cases.samples import GIC, T1, T2, T3, changed, eastward, load_psse, noted, raw
from tests.adapters.cases.test_raw import three_windings

RECORD = "30,40,0,'1',0.2,0.2,0,0,0,0,'YNa0',0,1.1,0,0,0,0"
WEST_OHMS, EAST_OHMS = 3 * 0.2 + 0.5 + 3.525, 4.665 + 0.5 + 3 * 0.2  # per phase, from earth to the middle


@pytest.fixture
def load(tmp_path):
    return lambda *pairs, case=None: load_psse(tmp_path, case, changed(GIC, *pairs))


def two_loops(report, west=WEST_OHMS, east=EAST_OHMS + 0.2, shared=0.2 + 3 * 0.2):
    """Both lines' currents by mesh analysis, with per-phase ohms in each loop and in the path they share."""
    return np.linalg.solve([[west + shared, -shared], [-shared, east + shared]], report.line_induced_v[:2])


def test_kfactor_is_mvar_per_amp_at_500_kv(load):
    grid = load().grid
    assert grid.transformers.k_factor == pytest.approx([1.63299 * 1.1] * 3, rel=1e-5)
    assert grid.mvar_per_amp == pytest.approx([1.1 * 345 / 500, 1.1, 1.1])


@pytest.mark.parametrize(
    "record",
    [
        "30,40,0,'1',0.7,0.1,0,0,0,0,'YNa0'",
        "40,30,0,' 1',0.1,0.7,0,0,0,0,'yna0'",
        "40 30 0 1 .1 .7 0 0 0 0 YNa0d1",
    ],
)
def test_an_autotransformers_higher_voltage_entry_is_its_series_winding(load, record):
    report = eastward(load(RECORD, record).grid)
    west, east = two_loops(report, east=EAST_OHMS + 0.1, shared=0.7 + 3 * 0.2)
    assert report.line_gic_a[:2] == pytest.approx([west, east])
    assert report.gic_a[1] == pytest.approx(abs(-east * 0.31 + (west - east) * 0.69))


def test_vector_group_letters_follow_the_records_bus_order(load):
    clean = eastward(load().grid).gic_a
    turned = load("10,20,0,'1',0.001,0.5,0,0,0,0,'Dyn1'", "20,10,0,'1',0.5,0.001,0,0,0,0,'YNd1'")
    assert eastward(turned.grid).gic_a == pytest.approx(clean)
    assert clean[0] > 200
    assert eastward(load("'Dyn1'", "'YNd1'").grid).gic_a[0] == pytest.approx(0, abs=1e-9)


def test_two_grounded_wyes_are_separate_windings(load):
    case = load("'YNa0'", "'YNyn0'")
    report = eastward(case.grid)
    west, east = two_loops(report, west=WEST_OHMS + 0.2, shared=3 * 0.2)
    assert report.gic_a == pytest.approx([west, abs(west * 0.69 - east), east])
    assert noted(case.report.suspect, "often an autotransformer") == ["branch:30-40:1"]


@pytest.mark.parametrize("ending", ["1,0,0,'YNa0'", "0,1,0,'YNa0'", "0,0,0,'Ya0'"])
def test_a_blocked_autotransformer_still_passes_current_through_its_series_winding(load, ending):
    report = eastward(load("0,0,0,'YNa0'", ending).grid)
    amps = report.line_induced_v.sum() / (WEST_OHMS + 0.2 + EAST_OHMS)
    assert report.gic_a == pytest.approx([amps, 0.31 * amps, amps])


def test_a_blocker_on_a_wye(load):
    case = load("0,0,0,'Dyn1'", "0,1,0,'Dyn1'")
    assert eastward(case.grid).gic_a[0] == 0
    assert case.report.read["neutral blockers"] == 1


def test_a_neutral_resistor_carries_all_three_phases(load):
    report = eastward(
        load("'Dyn1',0,1.1,0,0", "'Dyn1',0,1.1,0,2", "'YNa0',0,1.1,0,0", "'YNa0',0,1.1,0,5").grid
    )
    assert report.line_gic_a[:2] == pytest.approx(
        two_loops(report, west=WEST_OHMS + 3 * 2, shared=0.2 + 3 * 5.2)
    )


VERSION_4 = ("VRSN=3", "VRSN=4", "0.2,''", "0.2,'','Measured'")
PATHS_AT_BUS_50 = {
    "fixed shunt": (
        ("0 / End of fixed", "50,'R',0.2,0.1\n0 / End of fixed"),
        {"fixed_shunt": "50,'R',1,0,-80"},
    ),
    "switched shunt": (
        (*VERSION_4, "Q", "50,0.2,0.1\n0\nQ"),
        {"switched_shunt": "50,1,0,1,1,1,0,100,'',-80"},
    ),
    "line reactor": ((*VERSION_4, "40,50,'1',4.665, ,", "50,40,'1',4.665,,,0.5,0"), {}),
    "converter": ((*VERSION_4, "Q", "0\n'LINK',50,'1',0.5,0\n0\nQ"), {}),
}


@pytest.mark.parametrize("kind", PATHS_AT_BUS_50)
def test_a_grounded_path_equal_to_the_transformers_takes_half_the_current(load, kind):
    pairs, sections = PATHS_AT_BUS_50[kind]
    report = eastward(load(*pairs, case=raw(**sections)).grid)
    assert report.gic_a[2] == pytest.approx(two_loops(report, east=EAST_OHMS + 0.2 - 0.25)[1] / 2)


def test_a_shunt_out_of_service_carries_nothing(load):
    grid = load(*PATHS_AT_BUS_50["fixed shunt"][0], case=raw(fixed_shunt="50,'R',0,0,-80")).grid
    assert eastward(grid).gic_a == pytest.approx(eastward(load().grid).gic_a)


def test_a_series_capacitor_blocks(load):
    case = load("3.525", "0", case=changed(raw(), "0.003,0.03", "0,-0.01"))
    assert eastward(case.grid).line_gic_a[0] == 0
    assert noted(case.report.defaults, "series capacitor") == ["branch:20-30:1"]


def test_three_windings_with_any_one_open(load):
    grid = load(RECORD, "40,30,70,'1',0.2,0.2,0.01,0,0,0,'YNa0d1',0,1.1", case=three_windings()).grid
    state = GridState.of_case(grid)

    def without(leg):
        return eastward(
            grid, state=replace(state, closed=np.arange(7) != grid.find(f"branch:{leg}-1000001:1")[1])
        )

    assert without(70).gic_a == pytest.approx(eastward(load().grid).gic_a, rel=1e-4)
    west_volts, east_volts = without(70).line_induced_v[:2]
    west, east = west_volts / (WEST_OHMS + 0.8), east_volts / (EAST_OHMS + 1.0)
    assert without(40).gic_a == pytest.approx([west, 0.69 * west, 0], rel=1e-4, abs=1e-9)
    assert without(30).gic_a == pytest.approx([0, east, east], rel=1e-4, abs=1e-9)


def test_zero_and_blank_are_estimated_and_each_estimate_is_reported(load):
    blank = load(
        *(
            "0.001,0.5,0,0,0,0,'Dyn1',0,1.1",
            "0,0,0,0,0,0,'',0,0",
            "0.2,0.2,0,0,0,0,'YNa0'",
            "0,0,0,0,0,0,' '",
        ),
        *("3.525", "0", "-87.373673,0.2", "-87.373673,0"),
    )
    report, defaults = eastward(blank.grid), blank.report.defaults
    series = 0.0001 * 500**2 / 100
    west = 3 * 153 / 345 / np.sqrt(3) + (0.0001 + 0.003) * 345**2 / 100
    expected = two_loops(
        report, west=west, east=EAST_OHMS + series, shared=series / (500 / 345 - 1) ** 2 + 0.6
    )
    assert report.line_gic_a[:2] == pytest.approx(expected)
    assert noted(defaults, "taken as YNd") == noted(defaults, "loss factor") == ["branch:10-20:1"]
    assert noted(defaults, "taken as YNa") == ["branch:30-40:1"]
    assert noted(defaults, "no winding resistance") == ["branch:10-20:1", "branch:30-40:1"]
    assert noted(defaults, "no DC resistance") == ["branch:20-30:1"]
    assert noted(defaults, "no grounding") == ["substation 1 Sub 1"]


def test_a_blank_group_that_feeds_only_load_is_a_delta_unless_the_raw_file_has_one(load):
    case = load("'YNd1'", "''")
    assert noted(case.report.defaults, "taken as Dyn") == ["branch:50-60:1"]
    stated = changed(T3, "'T3',1", "'T3',1,1,1,0,1,0,1,0,1,'YNd11'")
    grid = load("'YNd1'", "''", case=raw(transformer=f"{T1}\n{T2}\n{stated}")).grid
    assert eastward(grid).gic_a == pytest.approx(eastward(load().grid).gic_a)


def test_a_generator_at_transmission_voltage_has_a_step_up_while_it_runs(load):
    text = changed(
        raw(),
        "400,0\n",
        "400,0\n50,'G',10,0,9,-9,1,0,25,0,1,0,0,1,1,100,20,0\n",
        "'EAST',500.0,1",
        "'EAST',500.0,2",
    )
    case = load(case=text)
    report, state = eastward(case.grid), GridState.of_case(case.grid)
    assert report.gic_a[2] == pytest.approx(
        report.line_gic_a[1] / 2
    )  # 500 kV / (40 x 25 MVA) is also 0.5 ohm
    stopped = eastward(case.grid, state=replace(state, in_service=np.array([True, False])))
    assert stopped.gic_a == pytest.approx(eastward(load().grid).gic_a)
    assert noted(case.report.suspect, "step-up is assumed") == ["gen:50:G"]


def test_records_that_do_not_match_the_raw_file_are_reported(load):
    report = load(
        "30,40,0,'1'", "30,40,0,'9'", "40,50,'1',4.665, ,", "40,50,'1',4.665,12,0", "60,3", "66,3"
    ).report
    assert noted(report.suspect, "not in the .raw") == ["bus:66", "branch:30-40:9"]
    assert noted(report.suspect, "not in the .gic") == ["branch:30-40:1"]
    assert noted(report.suspect, "stored induced voltage") == ["branch:40-50:1"]
    assert noted(report.defaults, "placed with its transformer") == ["bus:60"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("VRSN=3", "VRSN=2", "line 1: .*version 2"),
        ("GICFILEVRSN=3\n", "", "line 1: .*starts with GICFILEVRSN"),
        ("33.613499,-87.373673,0.2", "33,6,-87,3,0,2", "line 2 .*decimal commas"),
        ("33.613499,-87.373673", "-97.3,33.6", "line 2 .*swapped"),
        ("33.613499", "", "line 2 .*LATITUDE is missing"),
        ("50,3\n", "50,4\n", "line 10 .*there is no substation 4"),
        ("50,3\n60,3\n", "", "bus 50 is in no substation"),
        ("'YNa0'", "'auto'", "line 14 .*VECGRP 'auto'"),
        ("0.2,0.2", "0.2,-0.2", "line 14 .*negative"),
    ],
)
def test_faults_name_their_place_and_cause(load, old, new, cause):
    with pytest.raises(InputError, match=rf"six\.gic.*{cause}"):
        load(old, new)
