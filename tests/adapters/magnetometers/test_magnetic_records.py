"""The same few samples in each format, the ways they go wrong, and real storms against outside results."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.magnetometers.earth import parse_layers, read_earth
from adapters.magnetometers.field import convert
from adapters.magnetometers.record import parse_record, read_record
from adapters.storms.record import read_storm
from optimizer.errors import DataError, InputError

START = 1715360400  # 2024-05-10 17:00 UTC
B_NT = [[20000.5, -3000], [20010, -3001], [np.nan, np.nan], [20030, -3004]]
IAGA = """ Format                 IAGA-2002                                    |
 IAGA Code              TST                                          |
DATE       TIME         DOY     TSTX      TSTY      TSTZ      TSTF   |
2024-05-10 17:00:00.000 131     20000.50  -3000.00  45000.00  88888.00
2024-05-10 17:01:00.000 131     20010.00  -3001.00  45000.00  88888.00
2024-05-10 17:02:00.000 131     99999.00  -3002.00  45000.00  88888.00
2024-05-10 17:03:00.000 131     20030.00  -3004.00  99999.00  88888.00
"""
CSV = """datetime,x,y,z
2024-05-10 17:00:00,20000.5,-3000,1
2024-05-10 17:01:00,20010,-3001,1
2024-05-10 17:02:00,,-3002,1
2024-05-10 17:03:00,20030,-3004,1
"""
USGS = json.dumps(
    {
        "type": "Timeseries",
        "times": [f"2024-05-10T17:0{minute}:00.000Z" for minute in range(4)],
        "values": [
            {"id": "Y", "values": [-3000, -3001, -3002, -3004]},
            {"id": "X", "values": [20000.5, 20010, None, 20030]},
        ],
    }
)
QUEBEC = read_earth("quebec").filter


@pytest.mark.parametrize(
    "text",
    [
        IAGA,
        IAGA.lower(),
        CSV,
        USGS,
        "Station 7\n\n" + CSV.replace(",", ";").replace("20000.5", "20000,5"),
        CSV.replace("datetime,x,y", '"Time (UTC)",Bx [nT],By [nT]').replace(",,", ",99999.9,"),
        CSV.replace(",,-3002", ",0,0"),
        CSV.replace(",,-3002", ",-999,-999"),
        CSV.replace(",,", ",9999,"),
        CSV.replace("datetime", "date,time").replace(" ", ","),
        CSV.replace(",,", ",NaN,").replace(",", "  "),
        CSV.replace(" 17", "T12").replace(":00,", ":00-05:00,"),
        CSV.replace("datetime", "time (EST)").replace(" 17", " 12"),
        CSV.replace("datetime", ""),
        CSV.replace("datetime", "date,hhmmss").replace("2024-05-10 ", "20240510,").replace(":", ""),
        CSV.replace("datetime", "year,doy,hour,minute,second").replace("-05-10 ", ",131,").replace(":", ","),
        CSV.replace("z\n", "z\nUTC,nT,nT,nT\n"),
        "\n".join([CSV.split("\n")[0], *CSV.split("\n")[:0:-1]]),
        "t,y_uT,x_uT\n"
        + "\n".join(f"{START + 60 * at},{y / 1e3},{x / 1e3}" for at, (x, y) in enumerate(B_NT)),
    ],
    ids=range(19),
)
def test_every_spelling_gives_the_same_record(text):
    record = parse_record(text, "r")
    assert (record.seconds - START).tolist() == [0, 60, 120, 180]
    assert record.b_nt == pytest.approx(np.array(B_NT), nan_ok=True)


def test_declination_is_in_minutes_above_its_baseline():
    text = " # DECBAS 12000 (tenths) |\nDATE TIME DOY TSTD TSTH TSTZ TSTF |\n"
    text += "2024-05-10 17:00:00.000 131 600 1000 0 0"
    assert parse_record(text, "r").b_nt[0] == pytest.approx([1000 * np.sqrt(3) / 2, 500])
    assert parse_record("time,H,D (deg)\n2024-05-10 17:00,1000,30", "r").b_nt[0, 1] == pytest.approx(500)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (IAGA.replace("20010.00", "2oo10.00"), "r, line 5: '2oo10.00' is not a number"),
        (IAGA[:-22], "r, line 7: has 5 columns"),
        (IAGA.replace("TSTY", "TSTG"), "X and Y, or H and D"),
        (IAGA.replace("17:03", "17:01"), "r, line 7: 2024-05-10T17:01:00Z is not after"),
        (IAGA + IAGA.replace("TST", "FRD"), "line 10: the columns differ"),
        (CSV.replace("2024-05-10", "10/05/2024"), "r, line 2.*year first.*correct it$"),
        (CSV.replace("20000.5", "20000,5"), "r, line 2: has 5 cells"),
        (CSV.replace("x,y", "x (V/km),y (V/km)"), "a magnetic field is in nT"),
        (CSV.replace("x,y", "h,d"), r"D \(min\) or D \(deg\)"),
        (CSV.replace("datetime", "local time"), "in no named zone"),
        (CSV.replace(",z", ",north"), "'x' and 'north' could each be north"),
        ("time,x,y\n0,1,2\n60,1,2", "must be a date"),
        ("time;x;y\n2024-05-10 17:00;16.609;-4.146", "line 2: the point in '16.609' could mark"),
        ("a,b\n1,2", "not a magnetometer record"),
        (USGS.replace(", 20030", ""), "'X' has 3 values for 4 times"),
        ('{"type": "Error", "metadata": {"error": "too many samples"}}', "too many samples"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named_with_its_place(text, cause):
    with pytest.raises(DataError, match=cause) as raised:
        parse_record(text, "r")
    assert raised.value.file == "r"


@given(
    st.sampled_from([IAGA, CSV, USGS]),
    st.integers(0, 400),
    st.integers(0, 9),
    st.text('09.,:-e"| \n[{', max_size=4),
)
def test_damage_ends_in_a_field_or_a_clear_error(text, at, length, insert):
    try:
        field = convert(
            parse_record(text[:at] + insert + text[at + length :], "r"), QUEBEC, "r"
        ).field_v_per_km
    except InputError as error:
        assert str(error).startswith("r")  # noqa: PT017
    else:
        assert not np.isinf(field).any()


@pytest.mark.parametrize("row", ["2024-05-10 17:02:00,,-3002,1\n", ""])
def test_a_gap_is_unknown_and_reported_whether_its_rows_are_blank_or_absent(row):
    text = CSV.replace("2024-05-10 17:02:00,,-3002,1\n", row) + "2024-05-10 17:04:00,20040,-3005,1"
    converted = convert(parse_record(text, "r"), QUEBEC, "r")
    assert np.isnan(converted.field_v_per_km[:, 0]).tolist() == [
        True,
        False,
        *[True] * (1 + bool(row)),
        False,
    ]
    assert "2024-05-10T17:01:00Z to 2024-05-10T17:03:00Z" in converted.notes[-1]


def test_files_that_overlap_or_are_of_two_stations_are_not_joined(tmp_path):
    for name, text in (("a", IAGA), ("b", IAGA.replace("TST", "FRD").replace(" 17:", " 18:"))):
        (tmp_path / name).write_text(text)
    for names, cause in (("aa", "before .* has ended"), ("ab", "is from FRD")):
        with pytest.raises(InputError, match=cause):
            read_record([tmp_path / name for name in names])


def test_files_that_share_only_an_end_are_joined(tmp_path):
    header, *rows = CSV.splitlines()
    for name, part in (("a", rows[:2]), ("b", rows[1:])):
        (tmp_path / name).write_text("\n".join([header, *part]))
    np.testing.assert_array_equal(read_record([tmp_path / "b", tmp_path / "a"]).b_nt, B_NT)


def test_a_field_that_passes_through_9999_nt_is_no_filler():
    text = "time,x,y\n" + "".join(f"{START + 60 * at},{9997 + at},2500\n" for at in range(5))
    assert parse_record(text, "r").b_nt[:, 0].tolist() == [9997, 9998, 9999, 10_000, 10_001]


def test_ottawa_1989_gives_nercs_benchmark_waveform(public_data):
    record = read_record(sorted(public_data.glob("magnetometer/OTT*"), reverse=True))
    storm = read_storm(public_data / "storms" / "nerc_tpl007_benchmark_efield.csv", step_seconds=10)
    theirs = np.column_stack([storm.north_v_per_km, storm.east_v_per_km])
    ours = convert(record, QUEBEC, "r").field_v_per_km[1 : len(theirs) + 1]
    scale = (ours * theirs).sum() / (ours * ours).sum()
    assert scale == pytest.approx(3.29, abs=0.01)
    assert np.linalg.norm(scale * ours - theirs) < 0.01 * np.linalg.norm(theirs)


@pytest.mark.parametrize(("model", "beta"), [("AP1", 0.33), ("CP1", 0.81), ("IP2", 0.28), ("PT1", 1.17)])
def test_each_earth_scales_that_storm_by_nercs_beta(public_data, model, beta):
    record = read_record(list(public_data.glob("magnetometer/OTT*")))
    earths = read_earth(public_data / "earth" / f"earth_model_{model}.txt").filter, QUEBEC
    peak, reference = (np.nanmax(np.hypot(*convert(record, earth, "r").field_v_per_km.T)) for earth in earths)
    assert peak / reference == pytest.approx(beta, abs=0.01)


def by_fft(record, layers):
    """Minute means in V/km. The impedance is by Wait's tanh recursion, not the product's."""
    known, seconds = np.isfinite(record.b_nt[:, 0]), np.arange(record.seconds[0], record.seconds[-1] + 1, 5)
    b_nt = np.array([np.interp(seconds, record.seconds[known], values) for values in record.b_nt[known].T])
    b_nt -= b_nt[:, :1]
    padded = np.hstack([b_nt, b_nt[:, -1:] * np.linspace(1, 0, 3 * len(seconds))])
    omega = 2 * np.pi * np.fft.rfftfreq(padded.shape[1], 5).clip(1e-12)
    k = [np.sqrt(4e-7j * np.pi * omega * sigma) for sigma in layers.siemens_per_m]
    depth = 1 / k[-1]
    for wave, thickness in zip(k[-2::-1], layers.thickness_m[::-1], strict=True):
        tanh = np.tanh(wave * thickness)
        depth = (wave * depth + tanh) / (wave * (1 + wave * depth * tanh))
    x, y = np.fft.irfft(1e-6j * omega * depth * np.fft.rfft(padded), padded.shape[1])[:, : len(seconds)]
    field = np.column_stack([y, -x])
    return ((field[1:] + field[:-1]) / 2).reshape(-1, 12, 2).mean(axis=1)


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("frd20240510min.min", "CP1"),
        ("usgs_FRD_2024-05-11_constructed.json", "PT1"),
        ("FRD_19890313_HDZ.txt", "FL1"),
        ("bou20141101vmin.min", "BOU"),
    ],
)
def test_real_records_agree_with_an_fft_and_lose_nothing_to_the_fault_detector(public_data, name, model):
    record, path = (
        read_record([public_data / "magnetometer" / name]),
        public_data / f"earth/earth_model_{model}.txt",
    )
    converted = convert(record, read_earth(path).filter, "r")
    ours, theirs = converted.field_v_per_km[1:], by_fft(record, parse_layers(path.read_text(), "m", []))
    known = np.isfinite(ours[:, 0])
    assert np.linalg.norm((ours - theirs)[known]) < 0.01 * np.linalg.norm(theirs[known])
    assert not any("taken out" in note for note in converted.notes)


def test_one_day_in_two_sets_of_elements_is_one_record(public_data):
    hdz, xyz = (
        read_record([public_data / f"magnetometer/FRD_19890313_{kind}.txt"]) for kind in ("HDZ", "XYZ")
    )
    assert hdz.b_nt == pytest.approx(xyz.b_nt, abs=0.02)
