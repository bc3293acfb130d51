import numpy as np
import pytest

from adapters.messages.noaa_map import map_to_bytes
from optimizer.model.field import FieldMap
from tests.adapters.messages.made_up import NOON
from tests.daemon.cli.command import assert_bad_input, stormswitch

G23, LINE = "branch:18-47:1", "branch:16-19:1"


@pytest.fixture
def gic(bundled_case):
    return lambda *arguments: stormswitch("gic", bundled_case, *arguments)


def by_id(ran, kind="transformers", key="gic_a"):
    assert ran.status == 0, ran.err
    return {row["id"]: row[key] for row in ran.json[kind]}


def eastward_map(folder, v_per_km, south=38.0, rows=14):
    field_map = FieldMap(south, -84.0, 0.5, 0.5, np.zeros((rows, 20)), np.full((rows, 20), v_per_km))
    (folder / "map.json").write_bytes(map_to_bytes(field_map, NOON))
    return folder / "map.json"


def test_json_has_every_transformer_and_line(gic):
    result = gic("--field", "12V/mile", "--bearing", 90, "--json").json
    assert (len(result["transformers"]), len(result["lines"])) == (38, 33)
    step_up = next(row for row in result["transformers"] if row["id"] == G23)
    line = next(row for row in result["lines"] if row["id"] == LINE)
    assert (step_up["name"], step_up["allowed_loading"]) == ("G23", 0)
    # K = 1.8 at 230 kV; and the line runs 0.3 degrees east at latitude 41.7, which is 24.97 km.
    assert step_up["mvar_loss"] == pytest.approx(1.8 * step_up["gic_a"] * 230 * 1.5**0.5 / 1000)
    assert line["induced_v"] == pytest.approx(24.97 * 12 / 1.609344, abs=0.05)


def test_reversing_the_field_reverses_the_lines_currents(gic):
    east, west = (by_id(gic("--field", "8V/km", "--bearing", b, "--json"), "lines") for b in (90, -90))
    assert east == pytest.approx({line: -amps for line, amps in west.items()})
    assert min(east.values()) < -10 < 10 < max(east.values())


@pytest.mark.parametrize("same", ["6.21371V/km", "6213.71mV/km", "10 v/MI", "1e1V/mile"])
def test_units(gic, same):
    assert by_id(gic("--field", same, "--json")) == pytest.approx(by_id(gic("--field", "10V/mile", "--json")))


def test_no_bearing_gives_the_worst_over_directions_and_says_where(gic):
    north, east = (by_id(gic("--field", "8V/km", "--bearing", b, "--json")) for b in (0, 90))
    ran = gic("--field", "8V/km", "--json")
    assert by_id(ran) == pytest.approx({name: np.hypot(north[name], east[name]) for name in north})
    bearing = by_id(ran, key="worst_bearing_deg")[G23]
    assert by_id(gic("--field", "8V/km", "--bearing", bearing, "--json"))[G23] == pytest.approx(
        by_id(ran)[G23]
    )


def test_an_even_map_is_a_uniform_field(gic, tmp_path):
    path = eastward_map(tmp_path, 8.0)
    for with_map, uniform in (((), ("--bearing", 90)), (("--any-direction",), ())):
        expected = by_id(gic("--field", "8V/km", *uniform, "--json"))
        assert by_id(gic("--field-file", path, *with_map, "--json")) == pytest.approx(expected)


def test_lines_off_the_map_are_named_and_a_map_of_elsewhere_is_refused(gic, tmp_path):
    assert "The map does not cover branch:" in gic("--field-file", eastward_map(tmp_path, 8.0, rows=6)).out
    assert_bad_input(gic("--field-file", eastward_map(tmp_path, 8.0, south=60.0)), "map.json: the field map")


def test_the_table_puts_the_worst_first_with_its_name(gic):
    lines = gic("--field", "12V/mile", "--bearing", 90).out.splitlines()
    rows = [line.split() for line in lines if line.startswith("branch:")]
    assert lines[0] == "rts24_gmd under 7.46 V/km at bearing 90"
    amps = by_id(gic("--field", "12V/mile", "--bearing", 90, "--json"))
    assert [row[0] for row in rows[:3]] == sorted(amps, key=amps.get, reverse=True)[:3]
    assert [G23, "G23", f"{amps[G23]:.1f}"] in [row[:3] for row in rows]
    assert (len(rows), gic("--field", "1V/km", "--all").out.count("branch:")) == (30, 71)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "give a field"),
        (("--field", "12"), "the unit is required"),
        (("--field", "12V/m"), "'V/m' is not a known unit"),
        (("--field", "1,5V/km"), "no commas"),
        (("--field", "nanV/km"), "give a number"),
        (("--field", "-3V/km"), "must be from 0"),
        (("--field", "1e999V/km"), "must be from 0"),
        (("--field", "8V/km", "--bearing", "nan"), "--bearing is nan"),
        (("--field", "8V/km", "--bearing", "9", "--any-direction"), "not both"),
        (("--field", "8V/km", "--field-file", "map.json"), "leave out --field"),
        (("--field-file", "absent.json"), "absent.json: cannot be read"),
        (("--field", "8V/km", "--config", "absent.toml"), "absent.toml"),
    ],
)
def test_bad_input(gic, arguments, cause):
    assert_bad_input(gic(*arguments, "--json"), cause)
