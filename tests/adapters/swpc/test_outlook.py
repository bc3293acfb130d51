"""The outlook message, its settings and its metrics."""

import json
import math

import pytest
from prometheus_client import CollectorRegistry
from pydantic import ValidationError

from adapters.swpc.metrics import OutlookCollector
from adapters.swpc.outlook import Level, Outlook, Window, parse_outlook
from adapters.swpc.settings import OutlookSettings, SwpcSettings
from optimizer.errors import InputError
from tests.adapters.swpc.written import HOUR, utc

NOW = utc("2025-06-10T13:00")
WINDOW = Window(level=Level.G3, valid_from=NOW + 5 * HOUR, valid_until=NOW + 9 * HOUR)
QUIET = Outlook(time=NOW, expires=NOW + HOUR, expected="G0", observed="G0", kp=2, feeds={"alerts": "ok"})
STORM = QUIET.model_copy(update={"expected": Level.G3, "window": WINDOW})


def test_the_message_round_trips_and_carries_its_version():
    assert parse_outlook(STORM.to_bytes()) == STORM
    assert json.loads(STORM.to_bytes())["schema"] == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"expected": "G7"}, "expected"),
        ({"schema": 2}, "schema"),
        ({"time": "2025-06-10T13:00:00"}, "time"),
        ({"time": "2025-06-10T13:30:00Z"}, "in the future"),
        ({"time": "0001-01-01T00:00:00+14:00", "expires": None}, "time"),
        ({"expires": "2026-01-01T00:00:00Z"}, "more than 24 hours"),
    ],
)
def test_a_bad_message_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        parse_outlook(json.dumps(json.loads(STORM.to_bytes()) | change).encode(), now=NOW)


def test_quiet_becomes_unknown_when_the_feed_stops_renewing_it():
    assert QUIET.at(NOW).level is Level.G0
    assert QUIET.at(NOW + HOUR).level is None


def test_a_forecast_storm_outlives_the_feed_but_not_its_window():
    assert STORM.storm(Level.G3, NOW + 2 * HOUR) == WINDOW
    assert STORM.storm(Level.G3, NOW + 9 * HOUR) is None
    assert STORM.storm(Level.G4, NOW) is None


@pytest.mark.parametrize(
    ("outlook", "hours", "known"), [(STORM, 0, True), (STORM, 1, False), (None, 0, False)]
)
def test_metrics_show_unknown_as_nan_never_zero(outlook, hours, known):
    registry = CollectorRegistry()
    registry.register(OutlookCollector(lambda: outlook, lambda: NOW + hours * HOUR))
    level = registry.get_sample_value("stormswitch_storm_level", {"kind": "expected"})
    assert level == 3 if known else math.isnan(level)
    assert registry.get_sample_value("stormswitch_outlook_known") == known
    up = registry.get_sample_value("stormswitch_swpc_feed_up", {"feed": "alerts"})
    assert up == (known if outlook else None)


def test_a_stronger_storm_is_never_planned_for_a_weaker_field():
    settings = OutlookSettings(g3_v_per_km=6, threshold="g2")
    assert settings.threshold == Level.G2
    assert [settings.planning_v_per_km(level) for level in Level] == [0, 1, 1.6, 6, 6, 8]


@pytest.mark.parametrize(
    "values",
    [
        {"base_url": "127.0.0.1:8000"},
        {"base_url": "http://me:hunter2@127.0.0.1"},
        {"proxy": "me:hunter2@127.0.0.1:3128"},
        {"poll_seconds": 600},
    ],
)
def test_bad_settings_are_refused_without_showing_a_password(values):
    with pytest.raises(ValidationError, match=next(iter(values))) as caught:
        SwpcSettings(**values)
    assert "hunter2" not in str(caught.value)
