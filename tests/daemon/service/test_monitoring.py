"""The routes, metrics and logs of a daemon that has heard nothing yet."""

import http.client
import json
import logging
import math
import re
import threading

import pytest
import structlog
from prometheus_client.parser import text_string_to_metric_families

from adapters.bus.memory import MemoryBus
from adapters.cases.load import load_case
from daemon.config.sections import Config, LogSection
from daemon.service import loop
from daemon.service.logs import configure_logs
from daemon.service.service import Service
from optimizer.errors import InputError
from tests.conftest import ROOT
from tests.end_to_end.daemons import fetch, sample


@pytest.fixture(scope="module")
def service(bundled_case):
    made = Service(Config(http={"listen": "127.0.0.1:0"}), load_case(bundled_case).grid, MemoryBus())
    threading.Thread(target=made._http.serve_forever, daemon=True).start()
    yield made
    made._http.shutdown()
    made._http.server_close()


def test_missing_data_does_not_look_like_a_quiet_day(service):
    text = fetch(service.url + "metrics")[1]
    for name in ("transformers_at_risk", "gic_amperes", "shed_watts", "field_volts_per_meter", "storm_level"):
        assert math.isnan(sample(text, name))
    assert sample(text, "input_age_seconds", input="field") == math.inf
    assert sample(text, "input_stale") == 2
    assert (sample(text, "advice_phase", phase="unknown"), sample(text, "advice_status")) == (1, 0)


def test_the_docs_list_exactly_the_metrics_there_are(service):
    families = text_string_to_metric_families(fetch(service.url + "metrics")[1])
    exposed = {
        f.name + "_total" * (f.type == "counter") for f in families if f.name.startswith("stormswitch_")
    }
    listed = re.findall(r"^\| `(\w+)`", (ROOT / "docs" / "metrics.md").read_text(), re.MULTILINE)
    assert {f"stormswitch_{name}" for name in listed} == exposed


def test_healthy_is_not_ready_and_a_stalled_loop_is_neither(service, monkeypatch):
    monkeypatch.setattr(loop, "_STALLED_SECONDS", 1e6)
    paths = ("healthz?verbose", "readyz", "advisory", "", "page/../../etc/passwd")
    assert [fetch(service.url + path)[0] for path in paths] == [200, 503, 404, 200, 404]
    monkeypatch.setattr(loop, "_STALLED_SECONDS", 0)
    assert fetch(service.url + "healthz") == (503, "the event loop has stalled\n")


@pytest.mark.parametrize(("method", "status"), [("HEAD", 200), ("PUT", 405), ("DELETE", 405)])
def test_the_server_is_read_only(service, method, status):
    connection = http.client.HTTPConnection(*service._http.server_address, timeout=30)
    connection.request(method, "/metrics")
    assert connection.getresponse().status == status
    connection.close()


def test_a_port_in_use_is_named(service, bundled_case):
    taken = Config(http={"listen": service.url.split("/")[2]})
    with pytest.raises(InputError, match=r"http\.listen: cannot listen on 127\.0\.0\.1:\d+: Address already"):
        Service(taken, load_case(bundled_case).grid, MemoryBus())


@pytest.mark.parametrize("form", ["json", "text"])
def test_a_messages_text_cannot_forge_a_line_of_the_log(form, capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging.root, "level", logging.root.level)
    monkeypatch.setattr(logging.getLogger("kafka"), "propagate", True)
    try:
        configure_logs(LogSection(format=form))
        structlog.get_logger().warning("message_rejected", reason="a\nforged\x1b[2J")
    finally:
        structlog.reset_defaults()
        logging.captureWarnings(False)
    (line,) = capsys.readouterr().err.splitlines()
    assert "forged" in line
    assert line.isprintable()
    if form == "json":
        assert json.loads(line)["reason"] == "a\nforged\x1b[2J"
