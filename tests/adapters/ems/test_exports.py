"""The export folder with a made-up clock: which file is taken, when, and what state it gives."""

import gzip
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from prometheus_client import CollectorRegistry

from adapters.bus.interface import BusError
from adapters.cases.load import load_case
from adapters.ems.folder import ExportFolder
from adapters.messages.state import parse_state
from daemon.decision.inputs.scada import Scada
from daemon.service.ems import EmsMetrics, ExportReader, try_folder
from tests.adapters.cases.random_grids import FORMATS, RandomGrid
from tests.adapters.cases.samples import MATPOWER, changed, load_matpower, load_psse, raw, voltages

FAULTS = Path(__file__).parents[2] / "faults"
START = 1.9e9
LINE_OUT = ("0.5,900,0,0,0,0,0,0,1", "0.5,900,0,0,0,0,0,0,0")


class Site:
    def __init__(self, folder, grid):
        self.folder, self.grid, self.now, self.broker_up = folder / "exports", grid, START, True
        self.folder.mkdir()
        self.sent, self.scada, self.registry = [], Scada(grid), CollectorRegistry()
        self.reader = ExportReader(
            ExportFolder(self.folder, 3), grid, self._publish, EmsMetrics(self.registry)
        )
        self.wait(1)

    def _publish(self, value):
        if not self.broker_up:
            raise BusError("away")
        message = parse_state(value, self.grid)
        assert not message.refused
        self.sent.append({update.equipment: update for update in message.updates})
        for update in message.updates:
            self.scada.take(update)

    def save(self, name, text, clock_error=0, then_wait=5):
        (self.folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        os.utime(self.folder / name, (self.now + clock_error,) * 2)
        self.wait(then_wait)

    def wait(self, seconds):
        for _ in range(seconds):
            self.reader.poll(self.now)
            self.now += 1

    def values(self, equipment):
        return self.sent[-1][equipment].values

    def warned(self, words):
        return next((text for text in self.reader.warnings if words in text), "")

    def files(self, result):
        return self.registry.get_sample_value("stormswitch_ems_files_total", {"result": result})


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path, load_psse(tmp_path, raw(switched_shunt="30,1,0,1,1.1,0.9,0,100,'',0,2,25")).grid)


def test_a_file_gives_breakers_loads_units_set_points_shunts_and_taps(site):
    text = raw(switched_shunt="30,1,0,1,1.1,0.9,0,100,'',50,2,25")
    moved = ("100.0,20.0", "120.0,25.0", "100,0,300,-300,1.0", "121,7,300,-300,1.03", "1.02,0,0", "1.05,0,0")
    site.save("a.raw.gz", gzip.compress(changed(text, *LINE_OUT, *moved).encode()))
    assert site.values("branch:20-30:1") == {"status": "open"}
    assert site.values("branch:10-20:1") == {"status": "closed", "tap": 1.05}
    assert site.values("bus:60") == {"load_mw": 120, "load_mvar": 25}
    assert site.values("shunt:30:1") == {"mvar": 50}
    unit = {"p_mw": 121, "q_mvar": 7, "v_set_pu": 1.03, "in_service": True, "regulating": True}
    assert site.values("gen:10:1") == unit
    assert site.reader.warnings == ()


@pytest.mark.parametrize("form", FORMATS)
def test_a_file_in_any_format_gives_the_state_that_solves_to_its_voltages(tmp_path, form):
    made = RandomGrid(3)
    grid = load_psse(
        tmp_path, made.write(tmp_path, 33).read_text(), (tmp_path / "random.gic").read_text()
    ).grid
    buses, gen, b = grid.buses, grid.generators, grid.branches
    grid = replace(
        grid,
        buses=replace(buses, load_mw=0 * buses.load_mw, load_mvar=0 * buses.load_mvar),
        generators=replace(gen, p_mw=0 * gen.p_mw, vm_set_pu=np.ones(len(gen))),
        branches=replace(b, closed=np.ones(len(b), dtype=bool), tap=np.ones(len(b))),
    )
    site, path = Site(tmp_path, grid), made.write(tmp_path, form)
    site.save(path.name, path.read_text())
    assert site.reader.warnings == ()
    expected = [abs(bus.voltage) for bus in made.buses]
    assert np.abs(voltages(grid, site.scada.snapshot())) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("pause", [1, 10])
@pytest.mark.parametrize("version", [33, 35])
def test_a_file_written_a_line_at_a_time_is_taken_only_when_whole(site, pause, version):
    lines = raw(version).splitlines(keepends=True)
    for count in range(len(lines) - 1):
        site.save("a.raw", "".join(lines[:count]), then_wait=pause)
    assert site.sent == []
    site.save("a.raw", "".join(lines))
    assert (len(site.sent), site.warned("refused")) == (1, "")


def test_a_matpower_file_that_stalls_between_tables_waits_for_those_that_the_last_one_had(tmp_path):
    whole = MATPOWER + "mpc.dcline = [30 50 1 10 9 0 0];\n"
    site = Site(tmp_path, load_matpower(tmp_path, whole).grid)
    site.save("a.m", whole)
    site.save("b.m", MATPOWER, then_wait=30)
    assert len(site.sent) == 1
    site.wait(40)
    assert site.values("bus:30")["load_mw"] == 0


def test_the_newest_file_is_the_state_and_others_are_passed_over(site):
    site.save("z.raw", raw(), -60, then_wait=0)
    site.save("a.raw", changed(raw(), *LINE_OUT), -30, then_wait=0)
    for name in (".b.raw", "~b.raw", "b.raw.tmp", "b.log"):
        site.save(name, "not a case", then_wait=0)
    site.wait(20)
    assert (len(site.sent), site.files("refused")) == (1, 0)
    assert site.values("branch:20-30:1") == {"status": "open"}


@pytest.mark.parametrize("clock_error", [-3600, 3600])
def test_the_shares_clock_may_be_wrong(site, clock_error):
    site.save("a.raw", raw(), clock_error, then_wait=120)
    site.save("a.raw", changed(raw(), *LINE_OUT), clock_error)
    assert site.scada.time.timestamp() == pytest.approx(site.now - 5, abs=1)
    assert not site.scada.snapshot().closed[0]


def test_an_old_file_keeps_its_age(site):
    site.save("a.raw", raw(), -86_400)
    assert site.scada.time.timestamp() == pytest.approx(site.now - 86_400, abs=10)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (changed(raw(), "100.0,20.0", "NaN,20.0"), "PL"),
        (changed(raw(), "-300,1.0", "-300,20.5"), "v_set_pu"),
        (changed(raw(), "345.0", "138.0", "500.0", "230.0"), "another grid's"),
        ("", "empty"),
    ],
    ids=["number", "set-point", "grid", "empty"],
)
def test_a_bad_file_leaves_the_last_good_state_with_a_warning_and_one_count(site, text, cause):
    site.save("a.raw", raw())
    site.save("b.raw", text, then_wait=20)
    assert (len(site.sent), site.files("refused")) == (1, 1)
    assert cause in site.warned("b.raw")
    site.save("c.raw", raw())
    assert (len(site.sent), site.warned("refused")) == (2, "")


def test_new_and_missing_equipment_is_reported_and_matched_to_nothing(site):
    site.save("a.raw", changed(raw(), *LINE_OUT, "20,30,'1'", "20,30,'2'", "10,'1',100", "10,'G',100"))
    assert "branch:20-30:2, gen:10:G" in site.warned("the grid file lacks")
    assert "branch:20-30:1, gen:10:1" in site.warned("lacks equipment")
    state = site.scada.snapshot()
    assert state.closed[0]
    assert {"branch:20-30:1", "gen:10:1"} <= state.doubtful


def test_a_transformer_whose_breaker_opens_on_one_side_is_open(tmp_path):
    site = Site(tmp_path, load_case(FAULTS / "alder.raw").grid)
    site.save("a.raw", changed((FAULTS / "open_breaker.raw").read_text(), "'CB 5', 2, 1", "'CB 5', 2, 0"))
    assert site.values("branch:103-107:1") == site.values("branch:103-104:1") == {"status": "open"}
    assert (site.warned("lacks equipment"), "branch:103-107:1" in site.warned("differ")) == ("", True)


def test_a_step_up_that_is_open_only_on_its_low_side_stays_closed(tmp_path):
    site, end = Site(tmp_path, load_case(FAULTS / "alder.raw").grid), "0 / END OF SUBSTATION DATA"
    low = "3\n1,'',106\n2,'',106\n3,'',106\n0\n1,2\n1,3,'1','',2,0\n0\n106,3,'2',103,'1'\n0\n"
    site.save("a.raw", changed((FAULTS / "open_breaker.raw").read_text(), end, low + end))
    assert site.values("branch:103-106:1")["status"] == "closed"
    assert "branch:103-106:1" in site.warned("differ")


def test_renumbered_buses_are_not_taken_for_each_other(site):
    site.save("a.raw", changed(raw(), "20,'WEST'", "20,'MID 345'", "30,'MID 345'", "30,'WEST'"))
    assert not any(update.values for sent in site.sent for key, update in sent.items() if "20" in key)
    assert site.reader.warnings


def test_a_parallel_with_no_id_is_not_taken_for_the_one_that_is_gone(tmp_path):
    made = RandomGrid(0)
    site = Site(tmp_path, load_matpower(tmp_path, made.write(tmp_path, "m").read_text()).grid)
    second = next(branch for branch in made.branches if branch.circuit == "2")
    first = next(
        b for b in made.branches if {b.start.number, b.end.number} == {second.start.number, second.end.number}
    )
    made.branches.remove(first)
    site.save("a.m", made.write(tmp_path, "m").read_text())
    assert site.warned("lacks equipment").endswith(f": {first.id}.")


def test_a_share_or_a_broker_that_goes_away_and_comes_back(site):
    site.broker_up = False
    site.save("a.raw", raw())
    away = site.folder.rename(site.folder.with_name("away"))
    site.wait(2)
    assert site.warned("cannot be read")
    assert site.registry.get_sample_value("stormswitch_ems_healthy") == 0
    away.rename(site.folder)
    site.broker_up = True
    site.wait(5)
    assert (len(site.sent), site.warned("cannot be read")) == (1, "")


def test_check_says_what_the_daemon_would_make_of_the_folder(site):
    assert "cannot be read" in try_folder(site.folder / "none", site.grid)[1]
    assert "no finished" in try_folder(site.folder, site.grid)[1]
    for text, result, words in (("0, 100, 33", "warning", "refused"), (raw(), "warning", "shunt:30:1")):
        site.save("a.raw", text)
        found = try_folder(site.folder, site.grid)
        assert (found[0], words in found[1]) == (result, True)
    site.save("a.raw", raw(switched_shunt="30,1,0,1,1.1,0.9,0,100,'',0,2,25"))
    assert try_folder(site.folder, site.grid) == ("ok", "a.raw fits the grid")
