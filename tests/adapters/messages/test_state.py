import json
import math
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.messages import state
from adapters.messages.state import StateUpdate, parse_state, state_to_bytes
from optimizer.errors import InputError
from tests.adapters.messages.json_values import SAVED_AS, encoded, spoiled

NOON = "2026-12-21T12:00:00Z"
SNAPSHOT = [
    {"equipment": "branch:16-19:1", "time": NOON, "status": "open", "quality": "good"},
    {"equipment": "bus:3", "time": NOON, "load_mw": 180.0, "load_mvar": 37.0},
    {"equipment": "gen:47:1", "time": NOON, "p_mw": 400.0, "in_service": True},
    {"equipment": "branch:18-47:1", "time": NOON, "neutral_gic_a": 31.0},
]


def one(grid, **changes):
    (update,) = parse_state(encoded({"equipment": "bus:3", "time": NOON, **changes}), grid).updates
    return update


def test_a_snapshot_gives_each_kind_of_value(grid):
    message = parse_state(encoded(SNAPSHOT), grid)
    assert [(update.equipment, update.values) for update in message.updates] == [
        ("branch:16-19:1", {"status": "open"}),
        ("bus:3", {"load_mw": 180.0, "load_mvar": 37.0}),
        ("gen:47:1", {"p_mw": 400.0, "in_service": True}),
        ("branch:18-47:1", {"neutral_gic_a": 31.0}),
    ]
    assert message.refusal is None
    assert not any(update.doubtful for update in message.updates)


def test_zero_and_false_are_values(grid):
    assert one(grid, equipment="gen:47:1", p_mw=0, in_service=False).values == {
        "p_mw": 0,
        "in_service": False,
    }


def test_letter_case_turned_ends_and_extra_keys_change_nothing(grid):
    typed = {"Equipment": " BRANCH:19-16:1", "TIME": NOON.lower(), "Status": "OPEN", "source": "RTU 7"}
    assert parse_state(encoded(typed), grid) == parse_state(encoded(SNAPSHOT[0]), grid)


@pytest.mark.parametrize("form", SAVED_AS)
def test_encodings_change_nothing(grid, form):
    assert parse_state(SAVED_AS[form](json.dumps(SNAPSHOT)), grid) == parse_state(encoded(SNAPSHOT), grid)


@pytest.mark.parametrize(
    ("text", "microsecond"),
    [
        ("2026-12-21T07:00:00-05:00", 0),
        ("2026-12-21 12:00:00+00:00", 0),
        ("2026-12-21T17:30:00+0530", 0),
        ("2026-12-21T12:00:00.123456789Z", 123456),
    ],
)
def test_times_come_out_in_utc(grid, text, microsecond):
    time = one(grid, time=text, load_mw=1).time
    assert (time, time.tzinfo) == (datetime(2026, 12, 21, 12, 0, 0, microsecond, UTC), UTC)


def test_a_leap_second_stays_in_its_minute(grid):
    assert one(grid, time="2016-12-31T23:59:60Z", load_mw=1).time == datetime(
        2016, 12, 31, 23, 59, 59, 999999, UTC
    )


@pytest.mark.parametrize("status", ["intermediate", "bad"])
def test_a_breaker_in_no_definite_position_is_doubtful(grid, status):
    assert one(grid, equipment="branch:16-19:1", status=status).doubtful


@pytest.mark.parametrize("rubbish", [math.nan, None, "----", 1e30])
def test_a_quality_flag_gets_in_whatever_the_failed_meter_reads(grid, rubbish):
    update = one(grid, load_mw=rubbish, quality="bad")
    assert update.doubtful
    assert update.values == {}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({}, "has no value"),
        ({"load_mw": math.nan}, "load_mw is nan"),
        ({"load_mw": 999999}, "load_mw is 999999"),
        ({"load_mw": True}, "load_mw: true is not a number"),
        ({"load_mw": "180,5"}, "load_mw is '180,5'"),
        ({"load_mw": 1, "qualty": "bad"}, "did you mean 'quality'"),
        ({"load_mw": 1, "LOAD_MW": 2}, "appears twice"),
        ({"load_mw": 1, "quality": "fine"}, "'good', 'suspect' or 'bad'"),
        ({"load_mw": 1, "time": "2026-12-21T12:00:00"}, "no time zone"),
        ({"load_mw": 1, "time": 1797854400}, "not an RFC 3339 time"),
        ({"load_mw": 1, "time": "2026-02-30T12:00:00Z"}, "not a valid time"),
        ({"load_mw": 1, "time": "9999-12-31T23:59:59Z"}, "the year"),
        ({"load_mw": 1, "equipment": "bus:999"}, "no equipment 'bus:999'"),
        ({"status": "open"}, "bus:3 has no status"),
        ({"equipment": "branch:16-19:1", "neutral_gic_a": 3}, "not a transformer"),
    ],
)
def test_a_bad_update_is_refused_with_its_cause(grid, changes, cause):
    with pytest.raises(InputError, match=f"^state message.*{cause}"):
        one(grid, **changes)


def test_a_bad_entry_does_not_cost_a_snapshot_its_good_ones(grid):
    message = parse_state(encoded([SNAPSHOT[0], {"equipment": "bus:3"}, SNAPSHOT[1]]), grid)
    assert [update.equipment for update in message.updates] == ["branch:16-19:1", "bus:3"]
    assert message.refusal == "1 of 3 entries refused: entry 2: time is missing"


@pytest.mark.parametrize(("value", "cause"), [([], "no update"), ([1] * 7, "7 of 7.*2 more"), (None, "null")])
def test_a_message_with_nothing_usable_is_refused_whole(grid, value, cause):
    with pytest.raises(InputError, match=cause):
        parse_state(encoded(value), grid)


def test_a_flood_of_bad_entries_is_cut_short(grid, monkeypatch):
    monkeypatch.setattr(state, "SNAPSHOT_BAD_ENTRIES", 10)
    with pytest.raises(InputError, match="more than 10 entries are bad"):
        parse_state(encoded([0] * 11 + SNAPSHOT), grid)


@given(
    st.floats(-1e5, 1e5),
    st.datetimes(
        min_value=datetime.fromisoformat("1859-09-01"),
        max_value=datetime.fromisoformat("2200-01-01"),
        timezones=st.just(UTC),
    ),
)
def test_what_is_written_reads_back(grid, load_mw, time):
    updates = (StateUpdate(equipment="bus:3", time=time, load_mw=load_mw),)
    assert parse_state(state_to_bytes(updates), grid).updates == updates


@given(spoiled(SNAPSHOT).map(encoded) | st.binary(max_size=40))
def test_any_message_gives_updates_or_a_clear_error(grid, data):
    try:
        outcome = all(grid.canonical_id(u.equipment) == u.equipment for u in parse_state(data, grid).updates)
    except InputError as error:
        outcome = str(error).startswith("state message")
    assert outcome


def test_a_changed_copy_of_an_update_has_its_own_values():
    update = StateUpdate(equipment="bus:3", time="2026-12-21T12:00:00Z", load_mw=1)
    changed = update.model_copy(update={"load_mvar": 2})
    assert (update.values, changed.values) == ({"load_mw": 1}, {"load_mw": 1, "load_mvar": 2})
