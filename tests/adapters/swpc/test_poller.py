"""The poller against a loopback server, one poll at a time on a clock that the test moves."""

import gzip
import json
import queue
import threading
import time
from datetime import timedelta

import pytest
from structlog.testing import capture_logs

from adapters.limits import HTTP_REPLY_BYTES
from adapters.swpc.outlook import parse_outlook
from adapters.swpc.poller import Poller
from adapters.swpc.settings import SwpcSettings
from tests.adapters.swpc import written as w
from tests.adapters.swpc.written import HOUR, utc

NOW = utc("2025-06-10T13:00")
MINUTE = timedelta(minutes=1)
PATHS = {"alerts": w.ALERTS, "kp": w.KP, "kp_forecast": w.FORECAST, "scales": w.SCALES}


class Rig:
    def __init__(self, server, **settings):
        self.now, self.records, self.refused = NOW, [], set()
        self.poller = Poller(
            SwpcSettings(**{"base_url": server.url} | settings), self.publish, clock=lambda: self.now
        )

    def publish(self, stream, key, value):
        if stream in self.refused:
            raise RuntimeError("the broker refused it")
        self.records.append((stream, key, value))

    def poll(self, after=timedelta(0)):
        self.now += after
        self.poller.poll()
        return self.outlooks[-1] if self.outlooks else None

    def keys(self, wanted):
        return [key for stream, key, _ in self.records if stream == wanted]

    @property
    def outlooks(self):
        return [parse_outlook(value) for stream, _, value in self.records if stream == "outlook"]


@pytest.fixture
def server():
    with w.serving(w.quiet_service(NOW)) as server:
        yield server


def asked(server, path):
    return sum(requested == path for requested, _ in server.requests)


def test_what_is_fetched_goes_onto_the_topics_once(server):
    rig = Rig(server)
    rig.poll()
    outlook = rig.poll(MINUTE)
    assert (outlook.level, outlook.complete, set(outlook.feeds.values())) == ("G0", True, {"ok"})
    assert len(rig.outlooks) == 1
    stored = {key: json.loads(value) for stream, key, value in rig.records if stream == "swpc"}
    assert stored == {feed: server.files[path] for feed, path in PATHS.items()}
    assert len(rig.keys("swpc")) == 4
    assert rig.keys("field") == ["20250610T125800-16-Efield.json"]


def test_the_outlook_is_published_on_a_change_and_renewed_before_it_expires(server):
    rig = Rig(server)
    server.files[w.SCALES] = w.scales(NOW, days=(1, 0, 0))
    rig.poll()
    server.files[w.SCALES] = w.scales(NOW + MINUTE, days=(1, 0, 0))
    rig.poll(MINUTE)
    server.files[w.ALERTS].append(w.watch(7, rig.now, {"Jun 11": "G4"}))
    for _ in range(6):
        rig.poll(MINUTE)
    assert [(o.expected, (o.time - NOW) / MINUTE) for o in rig.outlooks] == [("G1", 0), ("G4", 2), ("G4", 7)]
    assert rig.outlooks[-1].expires == NOW + 22 * MINUTE


def _trickle(handler):
    handler.reply(200, b"", {"Content-Length": 10_000})
    for _ in range(10_000):
        handler.wfile.write(b" ")
        time.sleep(0.05)


def _endless(handler):
    handler.reply(200, b"", {"Content-Length": None})
    for _ in range(2 + HTTP_REPLY_BYTES // 2**20):
        handler.wfile.write(b" " * 2**20)


FAILURES = {
    "403": (lambda path: 403, "http_status"),
    "404 after a move": (lambda path: 404, "http_status"),
    "a 200 that is not JSON": (lambda path: b"<html>Maintenance</html>", "unreadable"),
    "an empty list": (lambda path: [], "unreadable"),
    "the tail of an older file": (
        lambda path: json.dumps(w.quiet_service(NOW)[path]).encode() + b'ed":null}]',
        "unreadable",
    ),
    "frozen for days": (lambda path: w.quiet_service(NOW - 96 * HOUR)[path], "stale"),
    "from the future": (lambda path: w.quiet_service(NOW + 400 * HOUR)[path], "future"),
    "cut short": (lambda path: lambda h: h.reply(200, b"[", {"Content-Length": 99}), "unreachable"),
}


@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.parametrize("feed", PATHS)
def test_a_failed_feed_is_unknown_never_quiet(server, feed, failure):
    reply, health = FAILURES[failure]
    server.files[PATHS[feed]] = reply(PATHS[feed])
    rig = Rig(server, maps="off")
    outlook = rig.poll()
    assert (outlook.expected, outlook.observed, outlook.complete) == (None, None, False)
    assert outlook.feeds == dict.fromkeys(PATHS, "ok") | {feed: health}
    server.files.update(w.quiet_service(NOW))
    assert rig.poll(MINUTE).level == "G0"


@pytest.mark.parametrize(
    ("reply", "health"),
    [
        (lambda h: h.reply(200, b"", {"Content-Length": HTTP_REPLY_BYTES + 1}), "too_large"),
        (_endless, "too_large"),
        (lambda h: h.reply(200, gzip.compress(b" " * (HTTP_REPLY_BYTES + 1), 1)), "unreadable"),
        (b"[" * 100_000, "unreadable"),
        (w.kp_observed(NOW), "unreadable"),
        ([w.message("WARK07", 1, NOW, "WARNING: reworded")], "partial"),
    ],
    ids=["declared size", "actual size", "expansion", "nesting", "another product", "a garbled warning"],
)
def test_limits_and_wrong_content(server, reply, health):
    server.files[w.ALERTS] = reply
    outlook = Rig(server).poll()
    assert (outlook.feeds["alerts"], outlook.level) == (health, None)


@pytest.mark.parametrize(
    "reply", [_trickle, lambda handler: handler.rfile.read(1)], ids=["trickle", "silence"]
)
def test_a_slow_server_is_given_up_on(server, reply):
    server.files[w.ALERTS] = reply
    assert Rig(server, timeout_seconds=0.5).poll().feeds["alerts"] == "unreachable"


def test_gzip_and_reversed_rows_are_no_failure(server):
    for path in (w.ALERTS, w.KP, w.FORECAST, w.INDEX):
        body = gzip.compress(json.dumps(server.files[path][::-1]).encode())
        server.files[path] = lambda handler, body=body: handler.reply(200, body, {"Content-Encoding": "gzip"})
    assert set(Rig(server).poll().feeds.values()) == {"ok"}


def test_a_redirect_is_reported_not_followed(server):
    server.files[w.ALERTS] = lambda handler: handler.reply(301, b"", {"Location": server.url + "/new"})
    with capture_logs() as logs:
        Rig(server).poll()
    assert "/new'; check swpc.base_url" in logs[0]["reason"]
    assert not asked(server, "/new")


def test_a_watch_survives_its_feed_failing_or_going_back_in_time(server):
    rig = Rig(server)
    old = list(server.files[w.ALERTS])
    server.files[w.ALERTS].append(w.watch(7, NOW, {"Jun 11": "G4"}))
    rig.poll()
    server.files[w.ALERTS] = old
    assert rig.poll(MINUTE).expected == "G4"
    server.files[w.ALERTS] = 500
    outlook = rig.poll(MINUTE)
    assert (outlook.expected, outlook.observed, outlook.complete) == ("G4", None, False)


def test_a_failing_feed_is_asked_less_and_less_often_and_the_others_as_before(server):
    server.files[w.KP] = 503
    rig, tried = Rig(server), []
    for poll in range(24):
        before = asked(server, w.KP)
        rig.poll()
        tried += [poll] * (asked(server, w.KP) - before)
    assert tried == [0, 1, 3, 7, 15, 23]
    assert asked(server, w.ALERTS) == 24


def test_retry_after_is_honoured(server):
    server.files[w.KP] = lambda handler: handler.reply(429, b"", {"Retry-After": 180})
    rig = Rig(server)
    for _ in range(4):
        rig.poll()
    assert asked(server, w.KP) == 1


def test_requests_go_through_the_proxy_whose_password_is_never_logged(server):
    with w.serving({server.url + path: reply for path, reply in server.files.items()}) as proxy:
        rig = Rig(server, proxy=proxy.url.replace("//", "//me:hunter2@"))
        assert rig.poll().level == "G0"
    assert not server.requests
    assert proxy.requests[0][1]["Proxy-Authorization"] == "Basic bWU6aHVudGVyMg=="
    with capture_logs() as logs:
        assert rig.poll().level is None
    assert "proxy" in logs[0]["reason"]
    assert "hunter2" not in str(logs)


def list_maps(server, minutes, missing=()):
    times = {minute: NOW + minute * MINUTE for minute in minutes}
    server.files[w.INDEX] = [{"url": w.map_path(time)} for time in times.values()]
    server.files.update(
        {w.map_path(t): w.field_map(t) for minute, t in times.items() if minute not in missing}
    )


def test_maps_start_from_the_newest_that_exists_and_skip_no_later_minute(server):
    rig = Rig(server)
    list_maps(server, [-4, -3, 0], missing=[0])
    rig.poll()
    list_maps(server, [-4, -3, 0, 1, 3], missing=[0])
    assert rig.poll(3 * MINUTE).feeds["maps"] == "ok"
    assert [key[9:13] for key in rig.keys("field")] == ["1257", "1301", "1303"]


def test_the_one_dimensional_model_has_its_own_index(server):
    server.files["/json/lists/rgeojson/rgeojson_US-Canada-1D.json"] = server.files.pop(w.INDEX)
    assert Rig(server, maps="1d").poll().feeds["maps"] == "ok"


def test_bad_or_frozen_maps_show_in_their_feed_and_leave_the_level(server):
    rig = Rig(server)
    rig.poll()
    assert rig.poll(20 * MINUTE).feeds["maps"] == "stale"
    list_maps(server, [20])
    server.files[w.map_path(rig.now)] = b"<html>"
    outlook = rig.poll()
    assert (outlook.feeds["maps"], outlook.level, len(rig.keys("field"))) == ("unreadable", "G0", 1)


def test_nothing_is_lost_while_the_broker_is_down(server):
    rig = Rig(server)
    rig.refused = {"swpc", "field", "outlook"}
    assert rig.poll() is None
    rig.refused = {"field"}
    outlook = rig.poll(MINUTE)
    assert (outlook.level, outlook.feeds["maps"], len(rig.keys("swpc"))) == ("G0", "unpublished", 4)
    rig.refused = set()
    rig.poll(MINUTE)
    assert len(rig.keys("field")) == 1


def test_the_schedule_repeats_and_can_be_stopped_and_started_again(server):
    records = queue.Queue()
    settings = SwpcSettings(base_url=server.url, poll_seconds=0.1, maps="off")
    poller = Poller(settings, lambda *record: records.put(record), clock=lambda: NOW)

    def next_level():
        while (record := records.get(timeout=30))[0] != "outlook":
            pass
        return parse_outlook(record[2]).level

    try:
        poller.start()
        assert next_level() == "G0"
        server.files[w.SCALES] = w.scales(NOW, current=3)
        assert next_level() == "G3"
        poller.stop()
        poller.start()
        assert next_level() == "G3"
    finally:
        poller.stop()


def test_stopping_does_not_wait_for_a_download(server):
    reached, released = threading.Event(), threading.Event()
    server.files[w.ALERTS] = lambda handler: (reached.set(), released.wait(60), handler.reply(200, b"[]"))
    rig = Rig(server, timeout_seconds=60)
    rig.poller.start()
    assert reached.wait(30)
    rig.poller.stop()
    released.set()
    rig.poller.poll()
    assert not rig.records
