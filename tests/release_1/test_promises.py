import json
import re
from datetime import UTC, datetime
from pathlib import Path

import pytest

from adapters.swpc.outlook import Level, Outlook
from tests.daemon.cli.command import stormswitch
from tests.end_to_end.broker import broker, prefix  # noqa: F401
from tests.end_to_end.conftest import new_daemon, site  # noqa: F401
from tests.release_1.documents import validate

HERE = Path(__file__).parent


def test_its_python_example_runs(capsys):
    exec((HERE / "example.txt").read_text(), {})
    assert re.search(r"^\d+ open branch:", capsys.readouterr().out, re.MULTILINE)


@pytest.mark.parametrize("line", (HERE / "commands.txt").read_text().splitlines(), ids=lambda x: x.split()[0])
def test_each_command_keeps_its_options(line):
    command, *options = line.split()
    assert set(options) <= set(
        re.findall(r"^  (--[a-z-]+)", stormswitch(command, "--help").out, re.MULTILINE)
    )


@pytest.mark.parametrize(
    ("status", "options"),
    [
        ("no_action", ["--field", "1V/km"]),
        ("plan", ["--field", "8V/km", "--explain"]),
        ("plan", ["--field", "12V/mile", "--bearing", "90", "--policy", "economic"]),
        ("no_safe_plan", ["--field", "40V/km"]),
    ],
)
def test_plans_made_with_its_configuration_fit_its_schema(bundled_case, monkeypatch, status, options):
    monkeypatch.setenv("STORMSWITCH_POLICY__MAX_ACTIONS", "4")
    quickly = ["--budget", "3" if status == "no_safe_plan" else "60", "--gap", "0.9"]
    plan = stormswitch(
        "plan", bundled_case, *options, *quickly, "--config", HERE / "config.toml", "--json"
    ).json
    assert plan["status"] == status
    validate("plan", plan)


def test_an_outlook_fits_its_schema():
    outlook = Outlook(time=datetime.now(UTC), expected=Level.G4, observed=None, feeds={"alerts": "ok"})
    validate("outlook", json.loads(outlook.to_bytes()))


def test_a_daemon_on_its_configuration_serves_its_routes_metrics_and_messages(
    new_daemon,  # noqa: F811
    site,  # noqa: F811
    broker,  # noqa: F811
    prefix,  # noqa: F811
    bundled_case,
):
    overrides = {"GRID__CASE": str(bundled_case), "SWPC__ENABLED": "false", "SOLVER__CORES": "1"}
    overrides |= {"KAFKA__BOOTSTRAP_SERVERS": broker, "KAFKA__TOPIC_PREFIX": prefix}
    daemon = new_daemon()
    overrides["HTTP__LISTEN"] = daemon.url.removeprefix("http://")
    daemon.config = HERE / "config.toml"
    daemon.environment = {f"STORMSWITCH_{key}": value for key, value in overrides.items()}
    with daemon:
        daemon.wait_until("active")
        site.send("state", b"not JSON", "bus:3")
        site.field(6.0)
        validate("advisory", site.advisory(lambda data: data["steps"]))
        (rejected,) = daemon.wait_for(lambda: site.records("rejected"), "the refusal")
        validate("rejected", json.loads(rejected.value))
        daemon.wait_for(lambda: daemon.get("/advisory")[0] == 200, "the advisory to be served")
        assert [daemon.get(path)[0] for path in ("/", "/healthz", "/readyz", "/metrics")] == [200] * 4
        lines = daemon.get("/metrics")[1].splitlines()
    served = {line if line.startswith("#") else line.rpartition(" ")[0] for line in lines}
    assert set((HERE / "metrics.txt").read_text().splitlines()) - served == set()
