"""From a stand-in for NOAA on loopback, through the poller and the broker, to the real daemon's advice."""

import json
import math
import subprocess
import sys
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pytest

from adapters.bus.interface import Topic
from tests.adapters.swpc import written as w
from tests.end_to_end.daemons import STORMSWITCH, Site, clean_environment

APRIL = "2025-04-15T16:00:00+00:00"
IN_APRIL = [
    sys.executable,
    "-c",
    "import datetime, time_machine\n"
    f"time_machine.travel(datetime.datetime.fromisoformat('{APRIL}').timestamp()).start()\n"
    "from daemon.cli.main import main\n"
    "main()",
]


@pytest.fixture
def site(broker, prefix):
    with Site(broker, prefix) as site:
        # The broker keeps the true time, and would soon delete records that are dated in April 2025.
        names = (site.topics.field, site.topics.outlook, site.topics.swpc)
        site.bus.ensure_topics([Topic(name, {"retention.ms": "-1"}) for name in names])
        yield site


@pytest.fixture
def daemon_for(new_daemon):
    def make(server, command=STORMSWITCH, **swpc):
        settings = {"swpc": {"enabled": True, "base_url": server.url, "poll_seconds": 0.3} | swpc}
        return new_daemon(settings, command=command)

    return make


def outlooks(site):
    return [json.loads(record.value) for record in site.records("outlook")]


def assert_one_outlook_and_a_prepare_advisory(site, daemon, server):
    data = site.advisory(lambda data: data["phase"] == "prepare")["data"]
    (basis,) = [basis for basis in data["basis"] if basis["kind"] == "outlook"]
    assert (basis["level"], basis["valid_from"]) == ("G3", "2025-04-16T00:00:00Z")
    assert basis["peak_v_per_km"] == pytest.approx(2.6 * 1.1)
    assert data["status"] in ("plan", "no_action")
    assert daemon.metric("storm_level", kind="expected") == 3

    seen = len(server.requests)
    daemon.wait_for(lambda: [path for path, _ in server.requests[seen:]].count(w.ALERTS) > 3, "more polls")
    (outlook,) = outlooks(site)
    assert outlook["expected"] == "G3"
    assert data["inputs"]["outlook"]["offsets"] == [{"partition": 0, "offset": 0}]
    source = outlook["sources"][0]
    assert (source["kind"], source["reference"]) == ("watch", "WATA50 86")
    (record,) = [record for record in site.records("swpc") if record.key.decode() == source["product"]]
    assert b"Serial Number: 86" in record.value


def test_the_real_g3_watch_of_15_april_2025(public_data, site, daemon_for):
    names = {
        w.ALERTS: "swpc/alerts_2025-04-17_G4-storm.json",
        w.FORECAST: "swpc/noaa-planetary-k-index-forecast_2025-04-17_table_G4.json",
        w.SCALES: "swpc/noaa-scales_2025-04-17_G4.json",
        w.KP: "swpc/noaa-planetary-k-index_2026-02_table.json",
        w.INDEX: "geoelectric/rgeojson_index_2026-11-24_last15.json",
    }
    files = {path: (public_data / name).read_bytes() for path, name in names.items()}
    with w.serving(files) as server, daemon_for(server, IN_APRIL) as daemon:
        assert_one_outlook_and_a_prepare_advisory(site, daemon, server)
        # The other files were saved after the 15th. Their G4 must not leak into that day's outlook.
        assert outlooks(site)[0]["feeds"] == dict.fromkeys(
            ("kp", "kp_forecast", "scales", "maps"), "future"
        ) | {"alerts": "ok"}


def test_a_written_g3_watch_with_every_feed_sound(site, daemon_for):
    now = datetime.fromisoformat(APRIL)
    files = w.quiet_service(now)
    files[w.ALERTS].insert(0, w.watch(86, now - w.HOUR, {"Apr 16": "G3", "Apr 17": "G1"}))
    continent = w.field_map(now, latitudes=range(25, 51), longitudes=range(-125, -65))
    files[files[w.INDEX][0]["url"]] = continent
    with w.serving(files) as server, daemon_for(server, IN_APRIL) as daemon:
        assert_one_outlook_and_a_prepare_advisory(site, daemon, server)
        assert daemon.metric("outlook_known") == 1
        assert daemon.metric("input_stale", input="field") == 0
        assert daemon.metric("field_volts_per_meter", kind="observed") == pytest.approx(5e-6)


def wait_for_level(daemon, level):
    def shown():
        value = daemon.metric("storm_level", kind="expected")
        return math.isnan(value) if level is None else value == level

    daemon.wait_for(shown, f"the level to be {level}")


def test_each_feed_failure_leaves_the_daemon_running_and_the_level_unknown(site, daemon_for):
    now = datetime.now(UTC)
    sound = w.kp_forecast(now)
    failures = [
        (403, "http_status"),
        (404, "http_status"),
        (b"<html>Maintenance</html>", "unreadable"),
        (json.dumps(sound).encode() + b"null}]", "unreadable"),
    ]
    # Frozen comes first, as a file that has been seen fresh cannot be days old within a test.
    files = w.quiet_service(now) | {w.FORECAST: w.kp_forecast(now - timedelta(days=3))}
    with w.serving(files) as server, daemon_for(server, maps="off") as daemon:
        daemon.wait_for(lambda: "swpc_feed_up{" in daemon.get("/metrics")[1], "the first outlook")
        for reply, health in [(files[w.FORECAST], "stale"), *failures]:
            files[w.FORECAST] = reply
            wait_for_level(daemon, None)
            assert daemon.metric("swpc_feed_up", feed="kp_forecast") == daemon.metric("outlook_known") == 0
            outlook = outlooks(site)[-1]
            assert (outlook["expected"], outlook["observed"]) == (None, None)
            assert outlook["feeds"]["kp_forecast"] == health
            files[w.FORECAST] = sound[::-1]  # Rows in the opposite order are no failure.
            wait_for_level(daemon, 0)
        assert daemon.stop() == 0


@contextmanager
def feed(config):
    process = subprocess.Popen([*STORMSWITCH, "feed", "--config", config], env=clean_environment())
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def test_a_daemon_learns_that_its_separate_feed_has_failed_or_died(
    site, daemon_for, tmp_path, broker, prefix
):
    config = tmp_path / "feed.toml"
    files = w.quiet_service(datetime.now(UTC))
    with w.serving(files) as server, daemon_for(server, enabled=False) as daemon:
        config.write_text(
            f'[kafka]\nbootstrap_servers = "{broker}"\ntopic_prefix = "{prefix}"\n'
            f'[swpc]\nbase_url = "{server.url}"\nmaps = "off"\npoll_seconds = 0.3\nexpiry_seconds = 4\n'
        )
        daemon.wait_until("active")
        assert not server.requests
        with feed(config) as process:
            wait_for_level(daemon, 0)
            alerts, files[w.ALERTS] = files[w.ALERTS], 503
            wait_for_level(daemon, None)
            assert daemon.metric("swpc_feed_up", feed="alerts") == 0
            files[w.ALERTS] = alerts
            wait_for_level(daemon, 0)
            process.kill()
        daemon.wait_for(lambda: daemon.metric("swpc_feed_up") == 0, "every feed to show as down")
        wait_for_level(daemon, None)
        with feed(config) as process:
            wait_for_level(daemon, 0)
            process.terminate()
            assert process.wait(30) == 0
