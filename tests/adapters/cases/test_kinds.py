"""More inputs of each kind in tests/faults: every one is set against a plain twin, or a hand calculation."""

import math
from pathlib import Path

import numpy as np
import pytest

from adapters.cases.load import load_case
from adapters.messages.plan.problem import GridIdentity
from optimizer.errors import DataError
from tests.adapters.cases.full_case import full_case, full_gic
from tests.adapters.cases.samples import changed, eastward, load_matpower, load_psse, noted
from tests.adapters.cases.writers import as_raw, as_rawx

FAULTS = Path(__file__).parents[2] / "faults"
RAW, GIC, MATPOWER = ((FAULTS / name).read_text() for name in ("alder.raw", "alder.gic", "alder.m"))
BAYS = (FAULTS / "open_breaker.raw").read_text().replace("'CB 3', 2, 0", "'CB 3', 2, 1")


@pytest.fixture
def load(tmp_path):
    return lambda raw=RAW, gic=GIC: load_psse(tmp_path, raw, gic)


def amps(case):
    grid = case.grid
    return {name: a for name, a in zip(grid.transformer_ids, eastward(grid).gic_a, strict=True) if a > 1e-6}


def added(section, *records, to=RAW):
    at = to.index(f"0 / END OF {section} DATA")
    return to[:at] + "".join(f"{record}\n" for record in records) + to[at:]


def is_closed(case, branch):
    return bool(case.grid.branches.closed[case.grid.find(branch)[1]])


def load_at(case, bus):
    row = case.grid.find(f"bus:{bus}")[1]
    return complex(case.grid.buses.load_mw[row], case.grid.buses.load_mvar[row])


@pytest.mark.parametrize(
    ("old", "new", "branch"),
    [
        ("'CB 2', 2, 1", "'CB 2', 3, 0", "branch:102-103:1"),
        ("'CB 4', 2, 1", "'CB 4', 2, 0", "branch:103-106:1"),
        ("'CAIRN BAY', 103, 1", "'CAIRN BAY', 103, 0", "branch:103-104:1"),
    ],
)
def test_an_open_switch_or_a_dead_node_disconnects_its_bay(load, old, new, branch):
    grid = load(changed(BAYS, old, new)).grid
    assert [grid.branch_ids[row] for row in np.flatnonzero(~grid.branches.closed)] == [branch]


AUTO_OPEN = changed(BAYS, "'CB 5', 2, 1", "'CB 5', 2, 0")
LOW_SIDE = (
    "3, 'LOW'\n1, 'BAR', 107\n2, 'SPARE', 107\n3, 'BAY', 107\n0\n1, 2\n1, 3, '1', 'CB', 2, 0\n0\n107, 3, "
    "'2', 103, '1'\n0"
)


def test_an_autotransformer_that_is_open_on_its_high_side_still_grounds_its_low_side(load):
    moved = changed(added("BUS", "108, 'BAY', 345"), "103, 107, 0", "108, 107, 0")
    twin = amps(load(moved, changed(GIC, "103, 107, 0", "108, 107, 0")))
    assert len(twin) == 4
    assert list(amps(load(AUTO_OPEN)).values()) == pytest.approx(list(twin.values()))


@pytest.mark.parametrize(
    "text",
    [added("SUBSTATION", LOW_SIDE, to=AUTO_OPEN), changed(AUTO_OPEN, "'T103-107', 1", "'T103-107', 0")],
    ids=["both breakers", "its own status"],
)
def test_an_autotransformer_that_is_wholly_out_splits_no_bus(load, text):
    case = load(text)
    assert (len(case.grid.buses), is_closed(case, "branch:103-107:1")) == (7, False)


def test_a_closed_bypass_keeps_a_bay_connected(load):
    text = added("SUBSTATION SWITCHING DEVICE", "2, 3, '1', 'BYPASS', 3, 1", to=BAYS)
    assert amps(load(changed(text, "'CB 3', 2, 1", "'CB 3', 2, 0"))) == pytest.approx(amps(load()))


def test_an_open_coupler_splits_the_bus(load):
    """The two lines stay joined to each other, and the two transformers to each other."""
    split = changed(BAYS, "'CB 2', 2, 1", "'CB 2', 2, 0", "1, 3, '1 ', 'CB 3'", "2, 3, '1 ', 'CB 3'")
    twin = changed(
        added("BUS", "108, 'SECTION', 345"), "102, 103, '1", "102, 108, '1", "103, 104, '1", "108, 104, '1"
    )
    case = load(split)
    assert case.grid.branch_ids == load().grid.branch_ids
    assert amps(case) == pytest.approx(amps(load(twin, added("BUS SUBSTATION", "108, 2", to=GIC))))


def test_a_plan_that_was_saved_without_a_split_is_still_known_as_this_grids(load):
    split = load(
        changed(BAYS, "'CB 2', 2, 1", "'CB 2', 2, 0", "1, 3, '1 ', 'CB 3'", "2, 3, '1 ', 'CB 3'")
    ).grid
    saved = GridIdentity(
        name="alder", fingerprint="b2bb805d35acf2ca", data_fingerprint=""
    )  # by release 0.1.0
    assert GridIdentity.of(load().grid).fingerprint == saved.fingerprint
    assert saved.ignores_switches_of(split)
    assert not GridIdentity.of(split).ignores_switches_of(split)


@pytest.mark.parametrize("form", [34, 35, "rawx"])
def test_an_open_breaker_takes_out_a_shunt_and_one_winding_of_three(tmp_path, form):
    case = full_case(35 if form == "rawx" else form)
    for switch in case["subswd"][2:4]:
        switch["stat"] = 0
    found = load_psse(tmp_path, as_rawx(case) if form == "rawx" else as_raw(case, form), full_gic())
    assert [is_closed(found, f"branch:{bus}-1000001:1") for bus in (4, 5, 7)] == [False, True, True]
    assert found.grid.shunts.mvar.tolist() == [0, -30]


@pytest.mark.parametrize("version", range(30, 36))
def test_devices_in_an_unsolved_case_draw_their_schedules(tmp_path, version):
    """Two-terminal: 50 MW less 0.2 lost. VSC: 20 MW. Multi-terminal: 30 MW. Series FACTS: 10 MW."""
    case = load_psse(tmp_path, as_raw(full_case(version), version), full_gic())
    drawn = [load_at(case, bus).real for bus in (2, 3, 4, 8, 9)]
    assert drawn == pytest.approx([50 + 20 + 30, -20 - 30, -49.8, -10, 20 + 10])
    assert noted(case.report.suspect, "the case is not solved")


@pytest.mark.parametrize(
    ("mode", "factor", "lowest", "highest", "regulates"),
    [
        (1, 0.8, -160, 220, True),
        (2, 0.8, -180, 180, True),
        (3, 0.8, 180, 180, False),
        (3, -0.8, -180, -180, False),
    ],
)
def test_a_wind_units_mode_sets_its_mvar_at_240_mw(load, mode, factor, lowest, highest, regulates):
    record = next(line for line in RAW.splitlines() if line.startswith("106, '1 '"))
    grid = load(changed(RAW, record, ",".join([*record.split(",")[:26], f"{mode},{factor}"]))).grid
    gen, lines = grid.generators, grid.capability
    edges = lines.intercept_mvar + 240 * lines.mvar_per_mw
    assert max([gen.q_min_mvar[1], *edges[~lines.is_upper]]) == pytest.approx(lowest)
    assert min([gen.q_max_mvar[1], *edges[lines.is_upper]]) == pytest.approx(highest)
    assert gen.regulating[1] == regulates


@pytest.mark.parametrize(("core", "kfactor"), [(1, 1.18), (-1, 0.33), (5, 0.66)])
def test_the_core_type_stands_in_for_a_missing_kfactor(load, core, kfactor):
    grid = load(gic=changed(GIC, "0, 0.85", f"{core}, 0")).grid
    assert grid.mvar_per_amp == pytest.approx(kfactor * 345 / 500)


@pytest.mark.parametrize("ohms", ["99", "999", "-1"])
def test_every_mark_for_no_ground(load, ohms):
    grid = load(gic=changed(GIC, "0.18", ohms)).grid
    assert np.count_nonzero(grid.dc_nodes.earth_siemens) == 2


def test_a_transformer_with_no_resistance_anywhere_takes_x_over_30(load):
    gic = changed(GIC, "0.24, 0.002", "0, 0")
    twin = load(changed(RAW, "0.0003, 0.017", f"{0.017 / 30}, 0.017"), gic)
    assert amps(load(changed(RAW, "0.0003, 0.017", "0, 0.017"), gic)) == pytest.approx(amps(twin))


@pytest.mark.parametrize(
    ("section", "start"),
    [
        ("LOAD", "105, '1 ', 1, 1"),
        ("FIXED SHUNT", "105, '1 ', 1, 0"),
        ("GENERATOR", "106, '1 '"),
        ("BRANCH", "102, 104"),
    ],
)
def test_a_record_given_twice_counts_once(load, section, start):
    record = next(line for line in RAW.splitlines() if line.startswith(start))
    case, plain = load(added(section, record)), load()
    assert amps(case) == pytest.approx(amps(plain))
    assert load_at(case, 105) == load_at(plain, 105)
    assert case.grid.buses.shunt_mvar.sum() == 30
    assert case.grid.generators.in_service.sum() == 2
    assert noted(case.report.suspect, "the last record counts")


def test_the_last_of_two_gic_records_counts(load):
    twice = added("SUBSTATION", "3, 'CAIRN', 0, 43.95, -92.18, 0.9", to=GIC)
    twice = added("TRANSFORMER", "101, 102, 0, '1', 0.002, 0.5, 0, 0, 0, 0, 'Dyn1'", to=twice)
    assert amps(load(gic=twice)) == pytest.approx(amps(load(gic=changed(GIC, "0.18", "0.9", "0.24", "0.5"))))


IDLE_TRANSFORMER = "104, {}, 0, '9', 1, 1, 1, 0, 0, 2, '', 0\n0, 0, 100\n{}, 0\n1, 0"


@pytest.mark.parametrize(
    "text",
    [
        added("LOAD", "119, '1', 0, 1, 1, 50, 5"),
        added("FIXED SHUNT", "119, '1', 0, 0, 50"),
        added("GENERATOR", "119, '1', 0, 0, 10, -10, 1, 0, 100, 0, 1, 0, 0, 1, 0"),
        added("GENERATOR", "106, '2', 0, 0, -10, 10, 0, 119, 0, 0, 1, 0, 0, 1, 0"),
        added("BRANCH", "104, 104, '1', 0, 0.0001"),
        added("BRANCH", "102, 104, '2', 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0"),
        added("TRANSFORMER", IDLE_TRANSFORMER.format(119, 1)),
        added("TRANSFORMER", IDLE_TRANSFORMER.format(105, 0)),
        added("TRANSFORMER", "104, 104, 0, '1'\n0, 0.01\n1\n1"),
        added("BUS", "120, 'SPARE', 500, 4, 1, 1, 1, 0, 0, 0.9, 1.1"),
        added("BUS", "120, 'NOT YET BUILT', 500, 1"),
        added("SWITCHED SHUNT", "119, 1, 0, 0, 1.1, 0.9, 0, 100, '', 20, 1, 20"),
        added("FACTS DEVICE", "'GONE', 119, 0, 0"),
        added("AREA", "1, 119, 0, 10, 'O'HARE'"),
        *(
            changed(RAW, "ALDER VALLEY", title)
            for title in ("Q", "0", "101, 'ALDER", "'", "", "@! draft; 2031")
        ),
        *(
            changed(RAW, "INVENTED NETWORK", title)
            for title in ("0 / END", "2031, 2032 WINTER", "Q4 CASE", "/")
        ),
        *(
            changed(RAW, "'CAIRN 161   '", name)
            for name in ("'ST. JOHN'S'", "'KINGS''", '"A, B / C"', "''TIS 1'")
        ),
        changed(
            RAW,
            "0.0003, 0.017, 100\n1, 0, 0, 700, 770, 840, 0, 0, 1.1, 0.9, 1.1, 0.9, 33, 0, 0, 0, 0",
            "0.0003, 0.017\n,,,",
        ),
        changed(RAW, "\n1, 0\n", "\n\n"),
        changed(RAW, "\n1, 0\n", "\n/ defaults\n"),
        changed(RAW, ", 0, '1 ', 1, 1, 1, 0, 0, 2,", ",,,,,,,,,"),
        changed(RAW, "0, 100.00, 33", ", , 33"),
    ],
    ids=lambda text: "",
)
def test_what_plays_no_part_and_what_is_left_to_its_default(load, text):
    case, plain = load(text), load()
    assert amps(case) == pytest.approx(amps(plain))
    assert case.grid.buses.load_mw.sum() == 550
    assert case.grid.branches.tap == pytest.approx(1)


@pytest.mark.parametrize(
    ("table", "row"),
    [
        ("gen", "119 0 0 0 0 1 100 0 0 0"),
        ("gen", "106 0 0 -5 5 0 100 0 0 45"),
        ("gen", "106 NaN 0 5 -5 1 100 0 50 0"),
    ],
)
def test_a_matpower_row_that_is_out_of_service_plays_no_part(tmp_path, table, row):
    start = MATPOWER.index("\n", MATPOWER.index(f"mpc.{table} ="))
    width = len(MATPOWER[start:].splitlines()[1].split())
    row += " 0" * (width - len(row.split()))
    case = load_matpower(tmp_path, f"{MATPOWER[:start]}\n{row};{MATPOWER[start:]}")
    assert amps(case) == pytest.approx(amps(load_matpower(tmp_path, MATPOWER)))


@pytest.mark.parametrize("pair", [("400, 60", "60, 400"), ("220, -160", "-160, 220"), ("900, 990", "x, 990")])
def test_a_fault_in_a_limit_stops_a_plan_but_not_gic(load, tmp_path, pair):
    plain = amps(load())
    with pytest.raises(DataError):
        load(changed(RAW, *pair))
    case = load_case(tmp_path / "six.raw", gic_only=True)
    assert amps(case) == pytest.approx(plain)
    assert noted(case.report.suspect, "stops a plan")


def test_the_largest_float_is_no_limit_and_a_voltage_in_kv_is_not_per_unit(load):
    most = "1.7976931348623157E308"
    grid = load(
        changed(RAW, "220, -160", f"{most}, -{most}", "900, 990", f"{most}, 0", "1.0214", "352.4")
    ).grid
    assert (grid.generators.q_min_mvar[1], grid.generators.q_max_mvar[1]) == (-99_999, 99_999)
    assert grid.branches.rate_mva[0] == math.inf
    assert grid.buses.vm_pu[2] == 1


def test_matpower_tables_and_columns_that_are_not_read_are_named(tmp_path):
    text = changed(MATPOWER, "br_status", "shielding") + "mpc.reserves.req = [60];\n"
    assert noted(load_matpower(tmp_path, text).report.ignored, "is not read") == [
        "mpc.reserves.req",
        "mpc.gmd_branch shielding",
    ]


@pytest.mark.parametrize(("stored", "highest"), [("14.416", 15.416), ("80", 5)])
def test_a_swing_units_range_holds_its_stored_mvar_only_if_the_solution_needs_them(load, stored, highest):
    case = load(changed(RAW, "14.416, 300, -220", f"{stored}, 5, -5"))
    assert case.grid.generators.q_max_mvar.tolist() == pytest.approx([highest, 220])
    assert bool(noted(case.report.suspect, "outside its Mvar range")) == (highest > 5)


def test_a_reactor_with_no_gic_record_is_reported(load):
    case = load(added("FIXED SHUNT", "104, 'R', 1, 0, -50"))
    assert noted(case.report.defaults, "taken as ungrounded") == ["shunt:104:R"]
