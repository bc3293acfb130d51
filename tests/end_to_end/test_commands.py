"""`check` and `demo` as a user runs them, and the files that an installed copy needs."""

import json
import re
import socket
import zipfile
from contextlib import closing

from hatchling.builders.wheel import WheelBuilder

from adapters.bus.interface import Topic
from tests.conftest import ROOT
from tests.end_to_end.broker import free_port
from tests.end_to_end.daemons import Daemon, Site, opened, stormswitch


def test_check_reports_the_case_and_creates_nothing(broker, prefix, new_daemon):
    done = stormswitch("check", "--config", new_daemon().config)
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"transformers +38", done.stdout)
    assert f"`run` will create {prefix}.state" in done.stdout
    assert "no field yet" in done.stdout
    with Site(broker, prefix) as site:
        assert site.bus.ensure_topics([Topic(site.topics.state)], dry_run=True) == [site.topics.state]


def test_check_names_all_that_would_stop_run_and_no_secret(tmp_path, prefix, bundled_case):
    login = {
        "kafka": {"security_protocol": "SASL_PLAINTEXT", "sasl_username": "me", "sasl_password": "hunter2"}
    }
    config = Daemon(tmp_path, f"127.0.0.1:{free_port()}", prefix, bundled_case, login).config
    with closing(socket.create_server(("127.0.0.1", 0))) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        done = stormswitch("check", "--config", config, "--json", STORMSWITCH_HTTP__LISTEN=listen)
    report = json.loads(done.stdout)
    assert (done.returncode, report["ok"]) == (1, False)
    assert [check["name"] for check in report["checks"] if check["result"] == "failed"] == ["http", "broker"]
    assert "hunter2" not in done.stdout + done.stderr


def test_run_refuses_a_policy_that_names_unknown_equipment(new_daemon):
    done = stormswitch("run", "--config", new_daemon({"policy": {"never_switch": ["branch:1-99:1"]}}).config)
    assert done.returncode == 2
    assert re.fullmatch(r"stormswitch: .*never_switch.*branch:1-99:1.*\n", done.stderr)


def test_the_demo_keeps_off_topics_that_hold_real_data(site, broker, prefix):
    site.scada("bus:3", load_mw=180)
    done = stormswitch("demo", "--exit", "--kafka", broker, STORMSWITCH_KAFKA__TOPIC_PREFIX=prefix)
    assert (done.returncode, len(site.records("state"))) == (2, 1)
    assert "records that no demo sent" in done.stderr


def test_the_demo_goes_through_a_whole_storm_and_restores_what_it_opened(site, broker, prefix):
    settings = {"STORMSWITCH_KAFKA__TOPIC_PREFIX": prefix, "STORMSWITCH_HTTP__LISTEN": "127.0.0.1:0"}
    done = stormswitch("demo", "--exit", "--kafka", broker, **settings)
    assert done.returncode == 0, done.stdout + done.stderr
    for words in (
        "SYNTHETIC",
        "http://127.0.0.1:",
        "PREPARE",
        "ACT",
        "In danger",
        "G23",
        "Open L",
        "RESTORE",
    ):
        assert words in done.stdout
    events = site.advisories()
    assert events[0]["data"]["phase"] == events[-1]["data"]["phase"] == "quiet"
    assert any(map(opened, events))
    assert events[-1]["data"]["starting_state"]["closed"].count(False) == 1  # the line that tripped
    assert json.loads(site.records("field")[0].value)["product_version"] == "synthetic"
    assert site.records("rejected") == []


def test_the_wheel_holds_every_file_of_the_packages(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        held = set(archive.namelist())
    files = {
        path.relative_to(ROOT).as_posix()
        for package in ("optimizer", "adapters", "daemon")
        for path in (ROOT / package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert {"daemon/examples/rts24_gmd.m", "daemon/page/assets/page.js"} <= files <= held
