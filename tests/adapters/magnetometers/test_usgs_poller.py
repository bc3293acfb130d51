"""The poller against a stand-in for the USGS's service, on loopback."""

import json
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pytest
from structlog.testing import capture_logs

from adapters.messages.magnetometer import parse_magnetometer
from daemon.config.magnetometers import MagnetometerSection

NOW = datetime(2030, 1, 1, 0, 30, 20, tzinfo=UTC)
MINUTE = timedelta(minutes=1)
LAG = 3


@pytest.fixture
def service(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    seen = SimpleNamespace(status=200, queries=[], published=[], broker_up=True, sent=threading.Event())

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            seen.queries.append(query := dict(parse_qsl(urlsplit(self.path).query)))
            start, end = (datetime.fromisoformat(query[key]) for key in ("starttime", "endtime"))
            times = [start + at * MINUTE for at in range((end - start) // MINUTE + 1)]
            values = [None if end - time < LAG * MINUTE else 20_000 + time.minute for time in times]
            reply = {
                "times": [time.isoformat() for time in times],
                "values": [{"id": e, "values": values} for e in "XY"],
            }
            self.send_response(seen.status)
            self.end_headers()
            self.wfile.write(json.dumps(reply).encode())

        def log_message(self, *_):
            pass

    def publish(stream, key, value):
        if not seen.broker_up:
            raise OSError("no broker")
        assert (stream, key) == ("magnetometer", "FRD")
        seen.published += [sample.time for sample in parse_magnetometer(value).samples]
        seen.sent.set()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        seen.poller = MagnetometerSection(usgs_url=url, stations={"frd": {"usgs": True}}).poller(publish)
        yield seen
        seen.poller.stop()
        server.shutdown()


def test_each_minute_is_published_once_through_failures_of_the_service_and_the_broker(service):
    with capture_logs() as logs:
        for at, (status, broker_up) in enumerate(
            [(200, True), (503, True), (503, True), (200, False), (200, True)]
        ):
            service.status, service.broker_up = status, broker_up
            service.poller.poll(NOW + at * MINUTE)
    first = datetime(2029, 12, 31, 22, 31, tzinfo=UTC)
    assert service.published == [first + at * MINUTE for at in range(120 + 4 - LAG)]
    assert [log["event"] for log in logs] == ["usgs_poll_failed", "usgs_poll_failed", "usgs_poll_recovered"]
    assert (service.queries[1]["id"], service.queries[1]["starttime"]) == ("FRD", "2030-01-01T00:27:00Z")


def test_it_polls_by_itself_once_started(service):
    service.poller.start()
    assert service.sent.wait(20)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"usgs_url": "geomag.example"}, "usgs_url must be an address"),
        ({"stations": {"A": {}, "B": {}}}, "needs a latitude"),
        ({"stations": {"a b": {}}}, "cannot name a station"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        MagnetometerSection(**settings)
