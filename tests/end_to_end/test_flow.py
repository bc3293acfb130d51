"""`stormswitch run` as its own process: SCADA and maps in, advisories out that `verify` accepts."""

import json
import subprocess
import urllib.request
from datetime import UTC, datetime, timedelta

import pytest

from adapters.bus.interface import NewRecord, Topic
from adapters.cases.load import load_case
from adapters.messages.noaa_map import map_to_bytes
from daemon.demo.storm import field_map
from tests.end_to_end.broker import wait_for
from tests.end_to_end.daemons import STORMSWITCH, Daemon, Site, is_running, now, opened


def verify(case, event, folder):
    path = folder / "advisory.json"
    path.write_text(json.dumps(event))
    done = subprocess.run([*STORMSWITCH, "verify", case, path], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def is_closed(data, branch):
    return next(row["closed"] for row in data["operating_point"]["branches"] if row["id"] == branch)


def test_the_bundled_grid_from_a_quiet_map_to_a_storm_and_an_outage(site, new_daemon, bundled_case, tmp_path):
    grid = load_case(bundled_case).grid

    def send_map(v_per_km):
        site.send("field", map_to_bytes(field_map(grid, v_per_km, 0), datetime.now(UTC)))

    # Sent before the daemon starts. The storm long past must not be the first thing it advises on.
    long_ago = (datetime.now(UTC) - timedelta(days=1)).isoformat()
    site.send("field", {"time": long_ago, "north_v_per_km": 0, "east_v_per_km": 9})
    site.scada("bus:3", load_mw=171.0, load_mvar=35.0)
    send_map(0.05)
    with new_daemon() as daemon:
        quiet = site.advisory()
        assert (quiet["type"], quiet["data"]["supersedes"]) == ("stormswitch.advisory.v1", None)
        assert (quiet["data"]["status"], quiet["data"]["state_quality"]) == ("no_action", "live")
        assert quiet["data"]["starting_state"]["load_mw"][grid.find("bus:3")[1]] == 171

        burst = [map_to_bytes(field_map(grid, v, 0), datetime.now(UTC)) for v in (3, 4, 5, 6, 7.5)]
        site.bus.send(site.topics.field, *map(NewRecord, burst))
        storm = site.advisory(after=quiet)
        assert storm["data"]["inputs"]["field"]["offsets"] == [{"partition": 0, "offset": 6}]
        assert (storm["data"]["phase"], storm["data"]["supersedes"]) == ("act", quiet["id"])
        assert "branch:18-47:1" in storm["data"]["at_risk"]
        assert opened(storm)
        assert is_closed(storm["data"], "branch:1-2:1")

        daemon.wait_for(lambda: daemon.metric("transformers_at_risk", plan="without") > 0, "the metrics")
        assert daemon.metric("transformers_at_risk", plan="with") == 0
        assert daemon.metric("actions", action="open") == len(opened(storm))
        assert daemon.metric("solves_total") == daemon.metric("advisory_latency_seconds_count") == 2
        assert json.loads(daemon.get("/advisory")[1]) == storm
        assert "StormSwitch" in daemon.get("/")[1]

        site.scada("branch:2-1:1", status="open")
        outage = site.advisory(after=storm)
        assert not is_closed(outage["data"], "branch:1-2:1")
        assert "branch:1-2:1" not in opened(outage)

        with pytest.raises(urllib.error.HTTPError, match="405"):
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{daemon.url}/advisory", b"{}")
        children = daemon.children()
        assert daemon.stop() == 0
    assert children
    wait_for(lambda: not any(map(is_running, children)), "the solver to end")
    assert all(json.loads(line)["event"] for line in daemon.log.read_text().splitlines())
    assert dict(site.records("advisories")[0].headers)["content-type"].startswith(
        b"application/cloudevents+json"
    )
    for event in (quiet, storm, outage):
        verify(bundled_case, event, tmp_path)


def test_uiuc150_under_a_real_map_and_that_map_scaled_to_a_storm(site, broker, prefix, public_data, tmp_path):
    case = public_data / "grids" / "uiuc150.m"
    real = (public_data / "geoelectric" / "US-Canada-1D_2025-02-23_indented.json").read_bytes()
    assert len(real) > 2**20
    grid = load_case(case).grid
    line = "branch:4-19:4"
    with Daemon(tmp_path, broker, prefix, case, {"solver": {"budget_seconds": 10}}) as daemon:
        site.scada(line, status="closed")
        site.send("field", real)
        quiet = site.advisory()
        assert quiet["data"]["state_quality"] == "live"
        assert not opened(quiet)
        assert not quiet["data"]["at_risk"]

        # The sample is of a quiet day. Scaled, it drives the worst transformer past its curve's 146 A.
        scale = 180 / max(report["before"]["gic_a"] for report in quiet["data"]["transformers"])
        scaled = json.loads(real)
        for feature in scaled["features"]:
            feature["properties"] |= {axis: scale * feature["properties"][axis] for axis in ("Ex", "Ey")}
        site.send("field", scaled)
        storm = site.advisory(after=quiet)
        assert storm["data"]["at_risk"]
        assert storm["data"]["status"] == "plan"

        site.scada(line, status="open")
        outage = site.advisory(after=storm)
        assert not outage["data"]["starting_state"]["closed"][grid.find(line)[1]]
        assert not is_closed(outage["data"], line)
        assert daemon.metric("rejected_total") == 0
    for event in (quiet, storm, outage):
        verify(case, event, tmp_path)


def test_disorder_and_a_flood_of_bad_messages_stop_nothing(broker, prefix, new_daemon, bundled_case):
    grid = load_case(bundled_case).grid
    earlier, later = ((datetime.now(UTC) + timedelta(hours=hours)).isoformat() for hours in (-1, 1))
    rubbish = [b"{", b"\xff\xfe\x00", b"[" * 5000, b'{"equipment": "bus:999"}', b"\x1b[2J\n"] * 600
    with Site(broker, prefix) as site:
        site.bus.ensure_topics([Topic(name, partitions=3) for name in vars(site.topics).values()])
        with new_daemon() as daemon:
            daemon.wait_until("active")
            site.bus.send(site.topics.state, *(NewRecord(bad, b"%d" % n) for n, bad in enumerate(rubbish)))
            for key in "abcdefghij":  # repeated, under keys that spread over the partitions
                site.send("state", {"equipment": "bus:3", "time": now(), "load_mw": 150}, key)
            site.send("state", {"equipment": "bus:3", "time": earlier, "load_mw": 10}, "late")
            site.send("state", {"equipment": "bus:3", "time": later, "load_mw": 20}, "future")
            site.scada("bus:4", load_mw=30)
            site.send("state", None, "bus:4")
            site.send("field", {"time": later, "north_v_per_km": 9, "east_v_per_km": 9})
            site.send("field", b"<html>403</html>")
            site.send("field", None, "withdrawn")
            site.send("advisories", b"not an advisory")
            refused = len(rubbish) + 4
            daemon.wait_for(lambda: daemon.metric("messages_total") == refused + 14, "all to be read")
            assert site.advisories() == []  # bad fields are not a quiet one
            assert daemon.get("/advisory")[0] == 404

            site.field(0.1)
            first = site.advisory()
            loads = first["data"]["starting_state"]["load_mw"]
            assert first["data"]["status"] == "no_action"
            assert (loads[grid.find("bus:3")[1]], first["data"]["doubtful"]) == (150, ["bus:4"])
            assert len(first["data"]["inputs"]["state"]["offsets"]) == 3
            assert daemon.metric("rejected_total") == refused
            assert daemon.metric("rejected_total", reason="unusable") == 2
            wait_for(lambda: len(site.records("rejected")) == refused, "each refusal to be reported")
            assert len(daemon.events("message_rejected")) < refused / 5

        # A restart reads the same rubbish, and reports only what is new.
        site.send("state", b"sent while it was down", "new")
        with daemon:
            wait_for(lambda: len(site.records("rejected")) > refused, "the new refusal")
        reports = [json.loads(record.value) for record in site.records("rejected")]
        assert (
            len(reports) == len({(r["topic"], r["partition"], r["offset"]) for r in reports}) == refused + 1
        )
        assert sum("in the future" in report["reason"] for report in reports) == 2
        assert site.advisories() == [first]
