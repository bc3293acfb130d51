import numpy as np
import pytest

from adapters.storms.record import read_storm
from tests.daemon.cli.command import assert_bad_input, stormswitch


@pytest.fixture
def record(tmp_path):
    """A 100 nT, 600 s sine in X, with its 100th minute missing."""
    minutes = np.arange(300)
    times = np.datetime64("2024-05-10T00:00:00") + 60 * minutes
    x_nt = np.where(minutes == 100, 99999, 20_000 + 100 * np.sin(2 * np.pi * minutes / 10))
    path = tmp_path / "record.csv"
    path.write_text(
        "time,x (nT),y (nT)\n" + "".join(f"{t},{x},-3000\n" for t, x in zip(times, x_nt, strict=True))
    )
    return path


def test_json_has_an_entry_for_each_row_and_null_where_the_field_is_unknown(record, tmp_path):
    (earth := tmp_path / "earth.txt").write_text("0 layers\n0.001 half-space\n")
    ran = stormswitch("field", record, "--earth", earth, "--json")
    result = ran.json
    assert (len(result["times"]), result["times"][1]) == (300, "2024-05-10T00:01:00Z")
    assert [row for row, value in enumerate(result["east_v_per_km"]) if value is None] == [0, 100, 101]
    assert set(result["north_v_per_km"]) == {0, None}
    # 0.289 V/km, less 5% for straight lines between minutes and the mean over each.
    assert np.sqrt(2) * np.std(result["east_v_per_km"][-100:]) == pytest.approx(0.289 * 0.95, rel=0.03)
    assert "gaps, where the field is unknown: 2024-05-10T01:39:00Z" in ran.err


def test_the_csv_is_a_storm_record_and_the_plot_is_drawn(record, tmp_path):
    ran = stormswitch("field", record, "--out", tmp_path / "e.csv", "--plot", tmp_path / "e.png")
    storm = read_storm(tmp_path / "e.csv")
    assert f"Peak {np.abs(storm.east_v_per_km).max():.3f} V/km" in ran.out
    assert "Quebec" in ran.err
    assert (tmp_path / "e.png").read_bytes().startswith(b"\x89PNG")


def test_bad_input_is_named(record):
    assert_bad_input(stormswitch("field", record, "--earth", "mars"), "no such earth model")
    assert_bad_input(stormswitch("field", record, "--plot", "e.doc"), "must end in .png")
    assert_bad_input(stormswitch("field", record, "--out", record), "the record itself")


def test_a_reply_with_no_horizontal_field_is_not_a_quiet_day(public_data):
    ran = stormswitch("field", public_data / "magnetometer" / "usgs_BOU_2015-03-19.json", "--json")
    assert_bad_input(ran, "both horizontal components")


@pytest.mark.parametrize("earth", [(), ("--earth", "quebec")])
def test_replay_takes_a_magnetometer_record(record, bundled_case, tmp_path, earth):
    record.write_text("\n".join(record.read_text().split("\n")[:12]))
    peak = stormswitch("field", record, "--json").json["peak_v_per_km"]
    ran = stormswitch("replay", bundled_case, record, *earth, "--out", tmp_path / "out", "--json")
    assert (ran.status, ran.json["peak_v_per_km"]) == (0, pytest.approx(peak, abs=0.001))
