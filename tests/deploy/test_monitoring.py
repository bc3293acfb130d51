"""A real Prometheus and Alertmanager, with the shipped files, watch the demo go through its storm."""

import json
import math
import re
import shutil
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import requests
import yaml

from tests.deploy.programs import DEPLOY, program, running
from tests.end_to_end.broker import free_port, wait_for
from tests.end_to_end.daemons import STORMSWITCH, clean_environment

DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/stormswitch.json").read_text())
QUERIES = [
    (panel["title"], target["expr"]) for panel in DASHBOARD["panels"] for target in panel.get("targets", ())
]


def get(address, path, **query):
    """The reply's JSON, or None while the server is starting."""
    with requests.Session() as session:
        session.trust_env = False
        try:
            reply = session.get(f"http://{address}{path}", params=query, timeout=30)
        except requests.ConnectionError:
            return None
    assert reply.status_code in (200, 503), reply.text
    return reply.json() if reply.ok else None


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    prometheus, alertmanager = program("prometheus"), program("prometheus-alertmanager", "alertmanager")
    folder = tmp_path_factory.mktemp("monitoring")
    at = SimpleNamespace(
        **{name: f"127.0.0.1:{free_port()}" for name in ("demo", "prometheus", "alertmanager")}
    )
    at.start = time.time()

    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["alerting"]["alertmanagers"][0]["static_configs"][0]["targets"] = [at.alertmanager]
    config["scrape_configs"][0]["static_configs"][0]["targets"] = [at.demo]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    shutil.copy(DEPLOY / "prometheus/rules.yml", folder)

    with ExitStack() as processes:
        processes.enter_context(
            running(
                folder / "alertmanager.log",
                alertmanager,
                f"--config.file={DEPLOY / 'prometheus/alertmanager.yml'}",
                f"--storage.path={folder / 'alerts'}",
                f"--web.listen-address={at.alertmanager}",
                "--cluster.listen-address=",
            )
        )
        processes.enter_context(
            running(
                folder / "prometheus.log",
                prometheus,
                f"--config.file={folder / 'prometheus.yml'}",
                f"--storage.tsdb.path={folder / 'series'}",
                f"--web.listen-address={at.prometheus}",
            )
        )
        # Prometheus takes some seconds to find its targets, and the storm waits for nobody.
        wait_for(lambda: history(at, "up"), "the first scrape", every=0.5)
        wait_for(lambda: get(at.alertmanager, "/api/v2/status"), "Alertmanager", every=0.5)
        environment = clean_environment(STORMSWITCH_HTTP__LISTEN=at.demo)
        processes.enter_context(running(folder / "demo.log", *STORMSWITCH, "demo", environment=environment))
        yield at


def history(at, query):
    """Every known value that a query has had."""
    query = query.replace("$grid", "rts24").replace("$__rate_interval", "1m")
    reply = get(at.prometheus, "/api/v1/query_range", query=query, start=at.start, end=time.time(), step=1)
    series = reply["data"]["result"] if reply else []
    return [float(value) for one in series for _, value in one["values"] if math.isfinite(float(value))]


@pytest.mark.parametrize("name", ["StormSwitchStormForecast", "StormSwitchTransformerAtRisk"])
def test_the_storm_alerts_reach_alertmanager(stack, name):
    (alert,) = wait_for(
        lambda: get(stack.alertmanager, "/api/v2/alerts", filter=f'alertname="{name}"'), name, 150, 0.5
    )
    assert alert["labels"]["grid"] == "rts24"
    assert alert["receivers"] == [{"name": "control-room"}]


def test_every_dashboard_query_returns_data(stack):
    # The demo has no neutral meters, so the series of their fit exist but are NaN.
    empty = [(title, f"count({query})" if "meter_fit" in query else query) for title, query in QUERIES]
    deadline = time.monotonic() + 120
    while (empty := [pair for pair in empty if not history(stack, pair[1])]) and time.monotonic() < deadline:
        time.sleep(1)
    assert len(QUERIES) > 20
    assert empty == []
    assert max(history(stack, 'stormswitch_storm_level{kind="expected"}')) == 4


def test_every_series_that_a_rule_names_exists(stack):
    groups = yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"]
    expressions = " ".join(rule["expr"] for group in groups for rule in group["rules"])
    selectors = set(re.findall(r"stormswitch_\w+(?:\{[^}]*\})?", expressions))
    wait_for(lambda: history(stack, "up == 1"), "a scrape of the demo", every=0.5)
    assert selectors
    assert [selector for selector in selectors if not history(stack, f"count({selector})")] == []
