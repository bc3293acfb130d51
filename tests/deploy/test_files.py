"""Each file in deploy/ passes its own validator and agrees with the others."""

import json
import re
import shutil
import sys
import tomllib

import pytest
import yaml

from daemon.config.load import load_config
from tests.conftest import ROOT
from tests.deploy.programs import DEPLOY, program, succeed

COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
RULES = [
    rule
    for group in yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"]
    for rule in group["rules"]
]


def test_prometheus_accepts_its_configuration():
    assert "SUCCESS" in succeed(program("promtool"), "check", "config", DEPLOY / "prometheus/prometheus.yml")


def test_the_rules_pass_their_cases():
    assert "SUCCESS" in succeed(program("promtool"), "test", "rules", DEPLOY / "prometheus/rules.test.yml")


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule["alert"])
def test_each_rule_has_a_firing_case_a_silent_case_and_a_runbook_entry(rule):
    tests = yaml.safe_load((DEPLOY / "prometheus/rules.test.yml").read_text())["tests"]
    cases = [case for test in tests for case in test["alert_rule_test"] if case["alertname"] == rule["alert"]]
    assert {bool(case["exp_alerts"]) for case in cases} == {True, False}
    assert rule["annotations"]["runbook"] == f"docs/runbook.md#{rule['alert'].lower()}"
    assert f"\n### {rule['alert']}\n" in (ROOT / "docs/runbook.md").read_text()


@pytest.mark.parametrize(
    ("audience", "receivers"),
    [("operators", "control-room"), ("both", "control-room,support"), ("support", "support")],
)
def test_alertmanager_routes_by_audience(audience, receivers):
    config = f"--config.file={DEPLOY / 'prometheus/alertmanager.yml'}"
    output = succeed(program("amtool"), "config", "routes", "test", config, f"audience={audience}")
    assert output.splitlines()[0] == receivers


def test_the_compose_file_meets_its_schema():
    validator = (sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec")
    assert "ok" in succeed(*validator, DEPLOY / "compose.yaml")


@pytest.mark.parametrize("name", COMPOSE["services"])
def test_each_service_mounts_what_exists_and_is_published_on_loopback_only(name):
    service = COMPOSE["services"][name]
    for source in (volume.split(":")[0] for volume in service["volumes"]):
        assert (DEPLOY / source).exists() if source.startswith(".") else source in COMPOSE["volumes"]
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))


def test_the_compose_settings_load_and_match_the_broker_and_the_scrape(tmp_path):
    shutil.copy(DEPLOY / "compose.toml", tmp_path / "config.toml")
    shutil.copytree(ROOT / "daemon/examples", tmp_path / "grid")
    config = load_config(tmp_path / "config.toml")
    assert config.grid.load().grid
    listeners = COMPOSE["services"]["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert f"://{config.kafka.bootstrap_servers}" in listeners
    (job,) = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["scrape_configs"]
    assert job["static_configs"][0]["targets"] == [config.http.listen.replace("0.0.0.0", "daemon")]


def test_the_image_copies_what_exists_and_does_not_run_as_root():
    recipe = (DEPLOY / "Dockerfile").read_text()
    allowed = (DEPLOY / "Dockerfile.dockerignore").read_text().split()
    for line in re.findall(r"^COPY (?!--from)(.*)", recipe, re.MULTILINE):
        for source in line.split()[:-1]:
            assert (ROOT / source).exists()
            assert f"!{source}" in allowed
    assert int(re.findall(r"^USER (.*)", recipe, re.MULTILINE)[-1]) > 0


def test_the_manual_gives_each_dependencys_licence():
    listed = re.findall(r"[\w-]+", (ROOT / "docs/install.md").read_text().split("## Licences")[1].lower())
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert {re.match(r"[\w-]+", line)[0].lower() for line in needed} - set(listed) == set()


def test_numba_has_a_folder_that_it_may_write_to_and_that_lasts():
    recipe = (DEPLOY / "Dockerfile").read_text()
    folder = re.search(r"NUMBA_CACHE_DIR=(\S+)", recipe)[1]
    assert recipe.index(f"install -d -o stormswitch {folder}\n") < recipe.index(f"VOLUME {folder}\n")
    assert f"compiled:{folder}" in COMPOSE["services"]["daemon"]["volumes"]
    unit = (DEPLOY / "systemd/stormswitch.service").read_text()
    assert f"CacheDirectory={re.search(r'NUMBA_CACHE_DIR=%C/(.+)', unit)[1]}\n" in unit


@pytest.mark.parametrize("name", ["stormswitch", "stormswitch-feed"])
def test_systemd_accepts_the_units_and_rates_them_as_confined(tmp_path, name):
    analyze = program("systemd-analyze")
    unit = tmp_path / f"{name}.service"
    files = {"stormswitch.service": unit}
    if name == "stormswitch-feed":
        files["stormswitch-feed.conf"] = tmp_path / f"{name}.service.d/feed.conf"
    for source, target in files.items():
        target.parent.mkdir(exist_ok=True)
        # The validator insists that the program exists.
        target.write_text((DEPLOY / "systemd" / source).read_text().replace("/opt/stormswitch", sys.prefix))
    assert succeed(analyze, "verify", "--recursive-errors=no", unit) == ""
    assert "OK" in succeed(analyze, "security", "--offline=true", "--threshold=20", unit).splitlines()[-1]


def test_the_dashboard_uses_the_provisioned_data_source_and_no_panels_overlap():
    panels = json.loads((DEPLOY / "grafana/dashboards/stormswitch.json").read_text())["panels"]
    provisioned = yaml.safe_load((DEPLOY / "grafana/provisioning/datasources/prometheus.yml").read_text())
    used = {panel["datasource"]["uid"] for panel in panels if panel["type"] != "row"}
    assert used == {source["uid"] for source in provisioned["datasources"]}
    cells = [
        (x, y)
        for box in (panel["gridPos"] for panel in panels)
        for x in range(box["x"], box["x"] + box["w"])
        for y in range(box["y"], box["y"] + box["h"])
    ]
    assert len(set(cells)) == len(cells)
