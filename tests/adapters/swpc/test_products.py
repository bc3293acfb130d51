"""Each product's reading, on files written here."""

import contextlib
import gzip
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.swpc.merge import doubts, merge
from adapters.swpc.products.map_index import read_map_index
from adapters.swpc.products.read import NotALevelError, parse_product
from adapters.text import decode
from optimizer.errors import InputError
from tests.adapters.swpc import written as w
from tests.adapters.swpc.written import HOUR, utc

NOW = utc("2025-06-10T13:00")
HISTORY = w.radio_burst(NOW - 300 * HOUR)
THREE_DAY = "\n".join(
    [":Product: 3-Day Forecast", ":Issued: 2025 Dec 31 0030 UTC", "", "     Dec 31    Jan 01    Jan 02"]
    + [f"{h:02}-{(h + 3) % 24:02}UT  2.00  {'6.67 (G3)' if h == 6 else '1.00'}  0" for h in range(0, 24, 3)]
)


def read_product(data, source):
    return parse_product(decode(data, source, limit_bytes=2**24), source)


def read(document):
    return read_product(json.dumps(document).encode(), "saved.json")


def outlook(time, *documents):
    return merge([read(document) for document in documents], time)


def levels(time, *documents):
    merged = outlook(time, *documents)
    return merged.expected, merged.observed


@pytest.mark.parametrize("layout", [list, w.as_table])
@pytest.mark.parametrize(
    ("kp", "level"),
    [(0, "G0"), (4.33, "G0"), (4.67, "G1"), (5.33, "G1"), (5.67, "G2"), (6.33, "G2"), (6.67, "G3"),
     (7.33, "G3"), (7.67, "G4"), (8.67, "G4"), (9.0, "G5"), (4.66, "G1"), (6.7, "G3")],
)  # fmt: skip
def test_levels_go_by_thirds_in_both_layouts(layout, kp, level):
    assert levels(NOW, layout(w.kp_forecast(NOW, ahead=kp))) == (level, None)


@pytest.mark.parametrize("layout", [list, w.as_table])
def test_kp_zero_is_a_value(layout):
    assert outlook(NOW, layout(w.kp_observed(NOW, kp=0))).kp == 0


@pytest.mark.parametrize("layout", [list, w.as_table])
def test_rows_in_the_opposite_order_change_nothing(layout):
    rows = layout(w.kp_forecast(NOW, ahead=7.0, past=3.0))
    assert outlook(NOW, rows[::-1]) == outlook(NOW, rows)


def test_a_past_storm_is_neither_expected_nor_observed():
    assert levels(NOW, w.kp_forecast(NOW, past=9.0), w.scales(NOW, yesterday=5)) == ("G0", "G0")


def test_a_forecast_counts_for_24_hours_ahead_and_no_further():
    forecast = w.scales(NOW, days=(0, 0, 4))
    assert levels(utc("2025-06-10T23:59"), forecast)[0] == "G0"
    assert levels(utc("2025-06-11T00:01"), forecast)[0] == "G4"


def test_a_forecast_that_stops_short_or_has_a_gap_cannot_vouch_for_quiet():
    rows = w.kp_forecast(NOW)
    assert levels(NOW + 60 * HOUR, rows)[0] is None
    rows[12]["kp"] = None
    assert levels(NOW, rows)[0] is None


def test_a_file_saved_later_says_nothing_of_what_was_known_then():
    later = NOW + 12 * HOUR
    files = w.kp_forecast(later, 8.0, 8.0), w.kp_observed(later, 8.0), w.scales(later, days=(4, 4, 4))
    assert levels(NOW, *files) == (None, None)


def test_the_scales_give_the_level_now():
    assert levels(NOW, w.scales(NOW, current=2, days=(1, 3, 5))) == ("G3", "G2")


def test_a_later_forecast_overrules_an_earlier_copy():
    early, late = w.kp_forecast(NOW - 12 * HOUR, ahead=8.0), w.kp_forecast(NOW)
    assert levels(NOW, early, late)[0] == "G0"
    assert levels(NOW - 11 * HOUR, early, late)[0] == "G4"


def test_a_later_log_does_not_hide_a_watch_from_before_its_start():
    early = [w.watch(1, NOW - 5 * HOUR, {"Jun 11": "G4"})]
    assert levels(NOW, early, [w.radio_burst(NOW - HOUR)])[0] == "G4"


def test_the_one_minute_kp_is_not_a_level():
    with pytest.raises(NotALevelError, match="restarts every three hours"):
        read([{"time_tag": "2025-06-10T13:00:00", "kp_index": 8, "estimated_kp": 8.0, "kp": "8Z"}])


def test_the_three_day_text_crosses_the_new_year():
    product = read_product(THREE_DAY.encode(), "3-day.txt")
    assert merge([product], utc("2025-12-31T01:00")).expected == "G0"
    window = merge([product], utc("2025-12-31T07:00")).window
    assert (window.level, window.valid_from) == ("G3", utc("2026-01-01T06:00"))


def test_a_warning_counts_from_its_issue_to_its_end():
    log = [w.warning(7, 1, NOW, NOW + 5 * HOUR), HISTORY, w.radio_burst(NOW - HOUR)]
    assert [levels(NOW + hours * HOUR, log)[0] for hours in (-0.1, 0, 4.9, 5)] == ["G0", "G3", "G3", "G0"]


def test_an_extension_lengthens_a_warning_and_is_not_a_new_one():
    log = [w.extension(7, 2, NOW + HOUR, 1, NOW, NOW + 9 * HOUR), w.warning(7, 1, NOW, NOW + 2 * HOUR)]
    (before,), (after,) = outlook(NOW, log).sources, outlook(NOW + 1.5 * HOUR, log).sources
    assert (before.valid_until, after.valid_until) == (NOW + 2 * HOUR, NOW + 9 * HOUR)
    assert (after.reference, after.valid_from) == (before.reference, before.valid_from)


@pytest.mark.parametrize("named", [1, 2])
def test_a_cancellation_ends_a_warning_with_its_extensions(named):
    log = [
        w.cancellation("WARK07", 3, NOW + 3 * HOUR, named),
        w.extension(7, 2, NOW + HOUR, 1, NOW, NOW + 9 * HOUR),
        w.warning(7, 1, NOW, NOW + 4 * HOUR),
    ]
    assert [levels(NOW + hours * HOUR, log)[0] for hours in (2, 3)] == ["G3", "G0"]


def test_a_cancellation_leaves_other_codes_with_the_same_serial_number():
    log = [w.warning(k, 1, NOW, NOW + 9 * HOUR) for k in (6, 7)] + [
        w.cancellation("WARK07", 2, NOW + HOUR, 1)
    ]
    assert levels(NOW + HOUR, log)[0] == "G2"


def test_of_two_messages_with_one_serial_number_only_the_named_one_is_cancelled():
    log = [
        w.warning(7, 1, NOW, NOW + 9 * HOUR),
        w.warning(7, 1, NOW + HOUR, NOW + 5 * HOUR),
        w.cancellation("WARK07", 2, NOW + 2 * HOUR, 1, f"Original Issue Time: {w.worded(NOW)}"),
    ]
    assert outlook(NOW + 2 * HOUR, log).window.valid_until == NOW + 5 * HOUR


def test_a_correction_replaces_what_it_corrects():
    log = [w.warning(7, 1, NOW, NOW + 30 * HOUR), w.warning(7, 1, NOW + HOUR, NOW + 6 * HOUR, "CORRECTED")]
    assert levels(NOW + 7 * HOUR, log)[0] == "G0"


@pytest.mark.parametrize(
    ("issued", "reached", "period", "start"),
    [
        ("2025-06-10T13:10", "2025-06-10T13:05", "1200-1500 UTC", "2025-06-10T12:00"),
        ("2025-06-10T22:00", "2025-06-10T22:00", "2100-2400", "2025-06-10T21:00"),
        ("2025-06-11T00:01", "2025-06-10T23:59", "2100-0000 UTC", "2025-06-10T21:00"),
        ("2025-06-11T00:01", "2025-06-11T00:00", "2100-2400", "2025-06-10T21:00"),
    ],
)
def test_an_alert_covers_its_synoptic_period(issued, reached, period, start):
    (statement,) = read([w.alert(8, 1, utc(issued), period, utc(reached))]).statements
    source = statement.source
    assert (source.level, source.valid_from, source.valid_until) == ("G4", utc(start), utc(start) + 3 * HOUR)


def test_an_alert_is_observed_not_expected_and_ends_with_its_period():
    log = [w.alert(9, 1, NOW, "1200-1500")]
    assert levels(NOW + HOUR, log) == ("G0", "G5")
    assert levels(NOW + 2 * HOUR, log) == ("G0", "G0")


def test_a_watch_takes_its_year_from_its_issue():
    log = [w.watch(1, utc("2025-12-31T12:00"), {"Dec 31": "None", "Jan 01": "G4", "Jan 02": "G1"})]
    window = outlook(utc("2025-12-31T13:00"), log).window
    assert (window.level, window.valid_from, window.valid_until) == (
        "G4",
        utc("2026-01-01"),
        utc("2026-01-02"),
    )


def test_a_watch_replaces_earlier_ones_and_cancelling_it_does_not_revive_them():
    log = [
        w.watch(1, NOW, {"Jun 11": "G4"}),
        w.watch(2, NOW + HOUR, {"Jun 11": "G2"}),
        w.cancellation(
            "WATA50", 3, NOW + 2 * HOUR, 2, "Cancelled Level Predicted:", "Jun 11  : G2 (Moderate)"
        ),
    ]
    assert [levels(NOW + hours * HOUR, log)[0] for hours in (0, 1, 2)] == ["G4", "G2", "G0"]


def test_alerts_vouch_only_for_the_time_that_they_cover():
    log = [w.radio_burst(NOW), HISTORY]
    assert levels(NOW + 48 * HOUR, log) == ("G0", "G0")
    assert levels(NOW + 73 * HOUR, log) == (None, None)
    assert levels(NOW - 301 * HOUR, log) == (None, None)


def test_a_garbled_warning_makes_the_level_unknown_for_a_day_and_hides_no_other():
    garbled = w.message("WARK07", 1, NOW, "WARNING: K-index of 7", "Valid From: soon")
    assert levels(NOW, [garbled]) == (None, None)
    assert "message 1 (WARK07): 'soon' is not a time" in doubts([read([garbled])], NOW)[0]
    assert levels(NOW + 24 * HOUR, [garbled]) == ("G0", "G0")
    merged = outlook(NOW, [garbled, w.warning(6, 1, NOW, NOW + HOUR)])
    assert (merged.expected, merged.complete) == ("G2", False)


STORMY = {
    "alerts": [
        w.watch(1, NOW, {"Jun 11": "G3"}),
        w.warning(6, 1, NOW, NOW + HOUR),
        w.alert(5, 1, NOW, "1200-1500"),
        w.extension(6, 2, NOW, 1, NOW, NOW + 2 * HOUR),
        w.cancellation("WARK05", 3, NOW, 2),
    ],
    "forecast": w.kp_forecast(NOW, ahead=7.0),
    "table": w.as_table(w.kp_forecast(NOW, ahead=7.0)),
    "scales": w.scales(NOW, days=(3, 0, 0)),
}
SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "windows-1252": lambda text: text.replace("Words", "Mod\xe9r\xe9").encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "blank lines": lambda text: ("\n\n" + text.replace("\n", "\n\n")).encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "lower case": lambda text: text.lower().encode(),
    "upper case": lambda text: text.upper().replace("NULL", "null").replace("\\R\\N", "\\r\\n").encode(),
    "bare line feeds inside": lambda text: text.replace("\\r\\n", " \\n").encode(),
}


@pytest.mark.parametrize("save", SAVED)
@pytest.mark.parametrize("name", [*STORMY, "three-day"])
def test_how_a_file_was_saved_changes_nothing(name, save):
    text = json.dumps(STORMY[name], indent=1) if name in STORMY else THREE_DAY
    clean = read_product(text.encode(), "saved")
    assert any(statement.source.level == "G3" for statement in clean.statements)
    assert read_product(SAVED[save](text), "saved") == clean


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[]", "empty list"),
        ('{"error": "moved"}', "not SWPC's"),
        ('[["time_tag", "Kp"]]', "no rows"),
        ('[["time_tag", "Kp"], ["2025-06-10 00:00:00"]]', "row 2: expected 2 values"),
        ('[{"time_tag": "2025-06-10", "Kp": 12}]', "row 1: Kp '12' is not a number from 0 to 9"),
        ('[{"time_tag": "2025-06-10", "Kp": "NaN"}]', "not a number"),
        ('[{"time_tag": "10/06/2025", "Kp": 1}]', "row 1: time_tag: '10/06/2025' is not a time"),
        ('[{"time_tag": "2025-06-10", "kp": 8, "noaa_scale": "G4"}]', "row 1: 'observed' is 'none'"),
        ('[{"issue_datetime": "2025-06-10"}]', "message 1: no text"),
        (THREE_DAY.rpartition("\n")[0], "7 rows, not 8"),
    ],
)
def test_a_bad_file_is_refused_with_its_place_and_cause(text, cause):
    with pytest.raises(InputError, match=f"^saved.*{cause}"):
        read_product(text.encode(), "saved")


def test_the_map_index_is_ordered_by_the_time_in_each_name():
    paths = [w.map_path(NOW + minute * HOUR / 60) for minute in (0, 1, 4)]
    maps = read_map_index(json.dumps([{"url": path} for path in paths[::-1]]).encode(), "index")
    assert [entry.path for entry in maps] == paths
    assert maps[0].time == NOW


@pytest.mark.parametrize("start", ["http://127.0.0.1:1", "//127.0.0.1:1", "/..", "@127.0.0.1", "/a?b="])
def test_the_map_index_can_only_name_paths_on_the_same_service(start):
    with pytest.raises(InputError, match="lists no map"):
        read_map_index(json.dumps([{"url": start + w.map_path(NOW)}]).encode(), "index")


_SCRAPS = st.sampled_from(
    ["", "9999", "0000", "-1", "2400", "Feb 30", "null", "[]", "{}", "1e999", "\\n", "٣", "G9"]
)


@given(st.sampled_from([*map(json.dumps, STORMY.values()), THREE_DAY]), st.data())
def test_a_damaged_file_gives_an_outlook_or_a_clear_error(text, data):
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(text)))
        text = text[:at] + data.draw(_SCRAPS) + text[at + data.draw(st.integers(0, 6)) :]
    with contextlib.suppress(InputError):
        merged = merge([read_product(text.encode(), "saved")], NOW)
        assert merged.level is None or merged.level == max((s.level for s in merged.sources), default="G0")


_KEYS = st.sampled_from(["0", "G", "Scale", "time_tag", "kp", "observed", "issue_datetime", "message", "url"])
_JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | _KEYS
    | st.sampled_from(["2025-06-10", "0001-01-01T00:00+14:00"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_KEYS, inner, max_size=4),
)


@given(_JSON, st.sampled_from([read_product, read_map_index]))
def test_any_json_is_read_or_refused_by_name(document, reader):
    try:
        outcome = reader(json.dumps(document).encode(), "saved")
    except InputError as error:
        outcome = str(error).startswith("saved")
    assert outcome


@given(st.lists(st.tuples(st.integers(5, 9), st.integers(0, 40), st.integers(1, 20)), min_size=1, max_size=8),
       st.integers(0, 60), st.randoms())  # fmt: skip
def test_the_expected_level_is_the_highest_warning_in_force_in_any_order(warnings, hour, random):
    log = [w.radio_burst(NOW)] + [
        w.warning(k, serial, NOW + start * HOUR, NOW + (start + length) * HOUR)
        for serial, (k, start, length) in enumerate(warnings)
    ]
    random.shuffle(log)
    highest = max((k - 4 for k, start, length in warnings if start <= hour < start + length), default=0)
    assert levels(NOW + hour * HOUR, log)[0] == f"G{highest}"


@pytest.mark.parametrize(
    "text",
    [
        ":Product: 27-day Space Weather Outlook Table 27DO.txt\n",
        "SOLAR REPORT",
        '[{"time_tag": "x", "flux": 1}]',
    ],
)
def test_a_product_that_is_not_read_gets_the_names_of_those_that_are(text):
    with pytest.raises(InputError, match=r"alerts\.json, .* and 3-day-geomag-forecast\.txt"):
        read_product(text.encode(), "saved")
