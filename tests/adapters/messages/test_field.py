import json
import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.messages.field import PeakField, VectorField, parse_field, read_field_file
from adapters.messages.noaa_map import map_to_bytes, time_in_name
from optimizer.errors import InputError
from optimizer.model.field import Uniform
from tests.adapters.messages.json_values import SAVED_AS, encoded, spoiled

NOON = datetime(2026, 12, 21, 12, tzinfo=UTC)
VECTOR = {"time": "2026-12-21T12:00:00Z", "north_v_per_km": 7.0, "east_v_per_km": -2.5}
PEAK = {
    "time": "2026-12-21T12:00:00Z",
    "peak_v_per_km": 8.0,
    "valid_from": "2026-12-21T13:00:00Z",
    "valid_until": "2026-12-21T18:00:00Z",
}
NAME = "20250223T015230-15-Efield-US-Canada.json"
NAMED_TIME = datetime(2025, 2, 23, 1, 52, 30, tzinfo=UTC)
POINTS = [(-100.0, 40.0, 1000.0, -2000.0), (-99.5, 40.0, 3000.0, 0.0), (-100.0, 40.5, 500.0, 250.0)]


def noaa(points=POINTS, **header):
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [longitude, latitude]},
            "properties": {"Ex": ex, "Ey": ey, "quality_flag": 5},
        }
        for longitude, latitude, ex, ey in points
    ]
    return {
        "time_tag": "2025-02-23",
        "cadence": 60,
        "type": "FeatureCollection",
        "features": features,
        **header,
    }


def lattice(value):
    return parse_field(encoded(value), timestamp=NOON).field.pattern


def assert_is_the_three_points(field_map):
    assert (field_map.south_deg, field_map.west_deg) == (40.0, -100.0)
    assert (field_map.latitude_step_deg, field_map.longitude_step_deg) == (0.5, 0.5)
    np.testing.assert_array_equal(field_map.north_v_per_km, [[1.0, 3.0], [0.5, np.nan]])
    np.testing.assert_array_equal(field_map.east_v_per_km, [[-2.0, 0.0], [0.25, np.nan]])


def test_a_vector_is_a_measurement_of_known_direction():
    message = parse_field(encoded(VECTOR))
    assert (message.field.pattern, message.field.any_direction) == (Uniform(7.0, -2.5), False)
    assert (message.time, message.is_forecast) == (NOON, False)


def test_a_peak_is_of_any_direction_and_a_window_makes_it_a_forecast():
    message = parse_field(encoded(PEAK))
    assert (message.field.peak_v_per_km, message.field.any_direction, message.is_forecast) == (
        8.0,
        True,
        True,
    )
    assert (message.valid_from, message.valid_until) == (NOON + timedelta(hours=1), NOON + timedelta(hours=6))


def test_a_forecast_with_no_start_begins_when_it_is_issued():
    assert parse_field(encoded({**VECTOR, "valid_until": PEAK["valid_until"]})).valid_from == NOON


def test_both_forms_are_written_as_they_are_read():
    assert json.loads(VectorField(**VECTOR).to_bytes()) == VECTOR
    assert json.loads(PeakField(**PEAK).to_bytes()) == PEAK


def test_a_map_is_longitude_first_ex_north_in_millivolts_and_need_not_fill_its_box():
    assert_is_the_three_points(lattice(noaa()))


@pytest.mark.parametrize("missing", [999999.0, -999999, None, math.nan])
def test_a_missing_value_is_no_data_and_not_a_storm_or_a_zero(missing):
    assert_is_the_three_points(lattice(noaa([*POINTS, (-99.5, 40.5, 7.0, missing)], cadence="60s")))


@given(st.permutations([*POINTS, (-100.0, 40.0, 1.0, 1.0), (-99.5, 40.0, None, None)]))
def test_order_does_not_matter_and_a_repeated_place_takes_its_stronger_field(points):
    assert_is_the_three_points(lattice(noaa(points)))


def test_whole_numbers_quoted_numbers_and_longitudes_to_360_change_nothing():
    assert_is_the_three_points(lattice(noaa([(x + 360, str(y), int(n), str(e)) for x, y, n, e in POINTS])))


@pytest.mark.parametrize(
    "save", [*SAVED_AS.values(), lambda text: text.upper().encode(), lambda text: text.lower().encode()]
)
def test_a_file_saved_any_way_gives_the_same_field(tmp_path, save):
    path = tmp_path / "field.json"
    path.write_bytes(save(json.dumps(noaa(product_version="Québec"), ensure_ascii=False)))
    assert_is_the_three_points(read_field_file(path).pattern)
    path.write_bytes(save(json.dumps(VECTOR)))
    assert read_field_file(path).pattern == Uniform(7.0, -2.5)


def test_a_file_needs_no_time(tmp_path):
    (path := tmp_path / "peak.json").write_text('{"peak_v_per_km": 3}')
    assert read_field_file(path).peak_v_per_km == 3


@pytest.mark.parametrize(
    ("tag", "key", "expected"),
    [
        ("2025-02-23T04:05:06", NAME, datetime(2025, 2, 23, 4, 5, 6, tzinfo=UTC)),
        ("2025-02-23 04:05:06.000", None, datetime(2025, 2, 23, 4, 5, 6, tzinfo=UTC)),
        ("2025-02-23", NAME.encode(), NAMED_TIME),
        ("2025-02-23", f"/json/lists/rgeojson/US-Canada-1D/{NAME}", NAMED_TIME),
        ("2025-02-23", "2025-02-23T01:52:30Z", NAMED_TIME),
        ("2025-02-23", b"map\xff", NOON),
        ("2025-02-23", None, NOON),
        (None, None, NOON),
    ],
)
def test_a_maps_time_is_its_tag_then_the_key_then_the_timestamp(tag, key, expected):
    message = parse_field(encoded(noaa(time_tag=tag)), key=key, timestamp=NOON)
    assert (message.time, message.is_forecast) == (expected, False)


def test_a_date_alone_is_never_taken_for_midnight():
    with pytest.raises(InputError, match="no time of day"):
        parse_field(encoded(noaa()))


def test_a_name_with_an_impossible_time_has_none():
    assert time_in_name("20251323T015230-15-Efield.json") is None


def test_a_written_map_reads_back():
    message = parse_field(map_to_bytes(lattice(noaa()), NAMED_TIME))
    assert_is_the_three_points(message.field.pattern)
    assert (message.time, message.product) == (NAMED_TIME, "synthetic")


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ({"time": VECTOR["time"]}, "not a field"),
        ([VECTOR], "not a field"),
        ({**VECTOR, "peak_v_per_km": 1}, "not both"),
        ({"time": VECTOR["time"], "north_v_per_km": 1}, "east_v_per_km is missing"),
        ({**VECTOR, "north_v_per_km": math.inf}, "north_v_per_km is inf"),
        ({**VECTOR, "north_v_per_km": 7000}, "north_v_per_km is 7000"),
        ({**VECTOR, "valid_from": PEAK["valid_from"]}, "needs valid_until"),
        ({**VECTOR, "valid_untill": PEAK["valid_until"]}, "did you mean 'valid_until'"),
        ({**PEAK, "peak_v_per_km": -1}, "peak_v_per_km is -1"),
        ({**PEAK, "valid_until": PEAK["time"]}, "valid_until is not after valid_from"),
        (noaa([]), "at least one point"),
        (noaa([(-100.0, 40.0, 999999.0, 999999.0)]), "no point with a field value"),
        (noaa([*POINTS, (40.0, -100.0, 1.0, 1.0)]), r"feature 4: .*\[longitude, latitude\]"),
        (noaa([*POINTS, (-99.8, 40.0, 1.0, 1.0)]), "not evenly spaced"),
        (noaa([*POINTS, (-99.5, 40.5, "1,5", 1.0)]), "feature 4: Ex is '1,5'"),
        (noaa(features=[{"geometry": {"coordinates": [1, 2]}, "properties": {}}]), "feature 1: it has no Ex"),
        (noaa(time_tag="02/03/2025"), "time_tag: '02/03/2025'"),
    ],
)
def test_a_bad_field_is_refused_with_its_cause(value, cause):
    with pytest.raises(InputError, match=f"^field message.*{cause}"):
        lattice(value)


@given(st.one_of(spoiled(noaa()), spoiled(VECTOR), spoiled(PEAK)).map(encoded) | st.binary(max_size=40))
def test_any_message_gives_a_finite_field_or_a_clear_error(data):
    try:
        outcome = math.isfinite(parse_field(data, timestamp=NOON).field.peak_v_per_km)
    except InputError as error:
        outcome = str(error).startswith("field message")
    assert outcome


@pytest.mark.parametrize(
    ("product", "count", "longitude", "latitude", "ex", "ey"),
    [
        ("InterMagEarthScope", 3432, -124.0, 41.0, -1.35, -18.32),
        ("US-Canada-1D", 6763, -139.0, 60.0, -0.83, 3.11),
    ],
)
def test_noaas_own_maps(public_data, product, count, longitude, latitude, ex, ey):
    data = (public_data / "geoelectric" / f"{product}_2025-02-23_indented.json").read_bytes()
    message = parse_field(data, key=NAME)
    found = message.field.pattern
    place = tuple(round(float(at[0])) for at in found.place(np.array([latitude]), np.array([longitude])))
    assert (message.product, message.time) == (product, NAMED_TIME)
    assert np.isfinite(found.north_v_per_km).sum() == count
    assert (found.north_v_per_km[place], found.east_v_per_km[place]) == pytest.approx((ex / 1000, ey / 1000))
