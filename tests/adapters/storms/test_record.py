import contextlib
import gzip
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.storms.record import parse_storm, read_storm
from optimizer.errors import InputError

CLEAN = "time (s),north (V/km),east (V/km)\n0,1.5,-2.25\n60,0.5,4\n120,-1,0.125\n"


def values(storm):
    return np.c_[storm.seconds, storm.north_v_per_km, storm.east_v_per_km]


EXPECTED = np.array([[0, 1.5, -2.25], [60, 0.5, 4], [120, -1, 0.125]])


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r").encode(),
        gzip.compress(CLEAN.encode()),
        ("Orage de Québec, 1989\n\n" + CLEAN).encode("cp1252"),
    ],
)
def test_however_the_file_is_saved(tmp_path, data):
    (tmp_path / "storm.csv").write_bytes(data)
    assert values(read_storm(tmp_path / "storm.csv")) == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.upper(),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", "   "),
        CLEAN.replace("\n", ",,\n,,,,\n"),
        CLEAN.replace("-", "\u2212"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "North and east fields,,\n# from a model\n" + CLEAN + "# the end\n",
        "# " + CLEAN,
        "Z (V/km)," + CLEAN.replace("\n", "\n7,").removesuffix("7,"),
        CLEAN.replace("\n", "\n,-,-\n", 1),
        "time,north,east\n[min],[mV/km],[V/km]\n0,1500,-2.25\n1,500,4\n2,-1000,0.125\n",
        CLEAN.replace("60,", CLEAN.split("\n")[0] + "\n60,"),
        'time,"north, V/km",east_v_per_km\n0,"1,5","-2,25"\n60,"0,5",4\n120,-1,"0,125"\n',
        "Time,E_EW(mV/km),E_NS(mV/km),Emag (mV/km)\n1E1,-2.25E+03,1.5E+03,1\n70,4E3,500,1\n130,125,-1000,1\n",
        "t [min];Ex [mV/km];Ey [mV/km]\n0;1.500,0;-2.250,0\n1;500,0;4.000,0\n2;-1.000,0;125,0\n",
        'time_s,E_N (mV/km),E_E (mV/km)\n0,"1,500.0","-2,250.0"\n60,500,"4,000"\n120,-1 000,125\n',
        "time,Ex (north),Ey (east)\ns,V/km,V/km\n0,1.5,-2.25\n60,0.5,4\n120,-1,0.125\n",
        "minutes,N-S (V/km),E-W (V/km)\n2,-1,0.125\n1,0.5,4\n0,1.5,-2.25\n",
        "time,north (V/km),east (V/km)\n00:00:00,1.5,-2.25\n00:01:00,0.5,4\n00:02:00,-1,0.125\n",
    ],
)
def test_however_the_table_is_written(text):
    storm = parse_storm(text, "storm.csv")
    assert values(storm) == pytest.approx(EXPECTED)
    assert storm.start is None


@pytest.mark.parametrize(
    ("title", "times"),
    [
        ("time", ["2024-05-10T17:00:00Z", "2024-05-10T13:01:00-04:00", "2024-05-10 17:02"]),
        ("UTC", ["2024/5/10 17:00", "2024/5/10 17:01", "2024/5/10 17:02"]),
        ("date,time", ["2024-05-10,17:00:00", "2024-05-10,17:01:00", "2024-05-10,17:02:00"]),
        ("date,time", ["20240510,170000", "20240510.0,170100", "2.0240510E+07,170200"]),
        ("date,time (hhmm)", ["2024-131,1700", "2024-131,1701", "2024-131,1702"]),
        ("year,month,day,hour,minute", ["2024,5,10,17,0", "2024,5,10,17,1", "2024,5,10,17,2"]),
        ("time", ["10-May-2024 17:00:00", "10 May 2024 17:01", "20240510170200"]),
        ("time (UTC+05:30)", ["2024-05-10 22:30", "2024-05-10 22:31", "2024-05-10 22:32"]),
        ("date,time (EST)", ["20240510,12:00 PM", "20240510,12:01 PM", "20240510,12:02 PM"]),
        ("time [America/Chicago]", ["2024-05-10 12:00", "2024-05-10 12:01", "2024-05-10 12:02"]),
        ("time,zone", ["2024-05-10 13:00,EDT", "2024-05-10 17:01,UTC", "2024-05-10 10:02,-07:00"]),
        ("# Time zone: UTC-4\ntime", ["2024-05-10 13:00", "2024-05-10 13:01", "2024-05-10 13:02"]),
        ("epoch", ["1715360400", "1715360460", "1715360520"]),
    ],
)
def test_dated_rows(title, times):
    rows = [f"{time},{north},{east}" for time, (_, north, east) in zip(times, EXPECTED, strict=True)]
    storm = parse_storm("\n".join([f"{title},north (V/km),east (V/km)", *rows]), "storm.csv")
    assert values(storm) == pytest.approx(EXPECTED)
    assert storm.start == datetime(2024, 5, 10, 17, tzinfo=UTC)


def test_the_hour_that_comes_twice_when_clocks_go_back():
    rows = "".join(
        f"2024-11-03 {clock},1,1\n" for clock in ("00:45", "01:15", "01:45", "01:15", "01:45", "02:15")
    )
    storm = parse_storm(f"time (US/Eastern),north,east\n{rows}", "storm.csv", unit="V/km")
    assert np.diff(storm.seconds).tolist() == [1800] * 5


def test_nines_in_a_strong_storm_are_a_reading_in_one_component_and_a_filler_in_both():
    text = "time,north,east\n0,8000,7000\n10,9999,7100\n20,8100,7200\n30,9999,9999\n40,8200,7300\n"
    assert parse_storm(text, "storm.csv", unit="mV/km").seconds.tolist() == [0, 10, 20, 40]


def test_the_unit_and_the_step_may_come_from_flags():
    storm = parse_storm("east,north\n10,0\n0,20\n", "storm.csv", step_seconds=5, unit="V/mile")
    assert values(storm) == pytest.approx(np.array([[0, 0, 6.21371], [5, 12.42742, 0]]))


@pytest.mark.parametrize(
    "missing", ["", "NaN", "#N/A", "999999.0", "-9999", "9999.99", "-999.9", "99.99", "1e31"]
)
def test_a_missing_value_is_a_gap_and_not_zero(missing):
    storm = parse_storm(CLEAN.replace("0.5", missing), "storm.csv", step_seconds=60)
    assert values(storm) == pytest.approx(EXPECTED[[0, 2]])
    assert "line 3" in storm.notes[0]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("time (UTC 05:00),north,east\n2024-05-10 12:00,1,2", {"unit": "V/km"}, "has no sign"),
        ("local time,north,east\n2024-05-10 12:00,1,2", {"unit": "V/km"}, "in no named zone"),
        (CLEAN.replace("60,", "#DIV/0!,"), {}, "line 3.*#DIV/0!"),
        ("", {}, "no header names a north and an east column"),
        ("time,Bx (nT),By (nT)\n0,1,2", {}, "no header names"),
        ("time,X (nT),Y (nT)\n0,1,2", {}, "not an electric field"),
        ("time,north,Ex,east\n0,1,2,3", {}, "could each be north"),
        ("time,north,east\n0,1,2", {}, "has no unit.*--unit"),
        ("north (V/km),east (V/km)\n1,2", {}, "no column is named time.*--step"),
        (CLEAN.split("\n")[0], {}, "no rows"),
        (CLEAN, {"unit": "mV/km"}, "a unit of its own"),
        (CLEAN, {"unit": "volts"}, "--unit 'volts' is not known"),
        (CLEAN, {"step_seconds": float("nan")}, "--step is nan"),
        (
            CLEAN.replace("120", "60"),
            {},
            r"line 4: the time repeats.*--step SECONDS \(the first rows are 60 s",
        ),
        (CLEAN.replace("120", "30"), {}, "line 4: the time goes backwards"),
        (CLEAN.replace("120", "1e9"), {}, "more than a year"),
        (CLEAN.replace("0.5", "high"), {}, "line 3, column 'north \\(V/km\\)': 'high' is not a number"),
        (CLEAN.replace("0.5", "inf"), {}, "line 3"),
        (CLEAN.replace("0.5", "5000"), {}, "line 3.*is the unit right"),
        (CLEAN.replace(".", ","), {}, "line 2: has 5 cells.*decimal commas"),
        (CLEAN + "Total,1,2", {"step_seconds": 60}, "line 5.*'Total'"),
        (CLEAN + "180,1", {}, "line 5: has 2 cells"),
        ("time;north (mV/km);east (mV/km)\n0;1,234;5", {}, "could mark decimals or thousands"),
        ("time,north (V/km),east (V/km)\n01/02/2024 10:00,1,2", {}, "with the year first.*--step"),
        ("time,north (V/km),east (V/km)\n45000.001,1,2\n45000.002,1,2", {}, "too small for seconds"),
        ("time,north (V/km),east (V/km)\n0,,2", {}, "no row has both"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(text, options, cause):
    with pytest.raises(InputError, match=cause):
        parse_storm(text, "storm.csv", **options)


pieces = st.sampled_from(
    [*',;\t\n"()#-.:e0 ', "1e308", "1e14", "-1e12", "9" * 30, "2024-13-01 0:00", "time", "V/km"]
)


@given(
    st.lists(
        st.tuples(st.integers(0, len(CLEAN)), st.integers(0, 3), pieces | st.text(max_size=3)), max_size=5
    ),
    st.sampled_from([None, 10.0]),
)
def test_any_damage_ends_in_a_sound_record_or_a_clear_error(edits, step_seconds):
    text = CLEAN
    for place, removed, inserted in edits:
        text = text[:place] + inserted + text[place + removed :]
    with contextlib.suppress(InputError):
        storm = parse_storm(text, "storm.csv", step_seconds=step_seconds)
        assert np.isfinite(values(storm)).all()
        assert (np.diff(storm.seconds) > 0).all()


def test_the_nerc_benchmark_needs_its_step_and_peaks_at_8_v_per_km(public_data):
    path = public_data / "storms" / "nerc_tpl007_benchmark_efield.csv"
    with pytest.raises(InputError, match=r"line 1002: the time repeats.*10 s apart"):
        read_storm(path)
    storm = read_storm(path, step_seconds=10)
    assert (len(storm.seconds), storm.seconds[-1]) == (11200, 111990)
    assert (storm.north_v_per_km[0], storm.east_v_per_km[0]) == pytest.approx((0.0384, 0.0192))
    assert np.hypot(storm.north_v_per_km, storm.east_v_per_km).max() == pytest.approx(8, abs=0.01)
