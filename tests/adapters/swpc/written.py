"""Products in SWPC's formats with made-up weather, and a loopback server for them."""

import json
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

ALERTS = "/products/alerts.json"
KP = "/products/noaa-planetary-k-index.json"
FORECAST = "/products/noaa-planetary-k-index-forecast.json"
SCALES = "/products/noaa-scales.json"
INDEX = "/json/lists/rgeojson/rgeojson.json"
HOUR = timedelta(hours=1)


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def worded(time):
    return f"{time:%Y %b %d %H%M} UTC"


def message(code, serial, issued, *lines):
    head = [
        f"Space Weather Message Code: {code}",
        f"Serial Number: {serial}",
        f"Issue Time: {worded(issued)}",
    ]
    return {
        "product_id": code[3:] + code[0],
        "issue_datetime": f"{issued:%Y-%m-%d %H:%M:%S}.000",
        "message": "\r\n".join([*head, "", *lines]),
    }


def radio_burst(issued):
    return message("ALTTP2", 1, issued, "ALERT: Type II Radio Emission")


def watch(serial, issued, days):
    table = "   ".join(f"{day}:  {level} (Words)" for day, level in days.items())
    return message("WATA50", serial, issued, "WATCH: Storm", "Highest Storm Level Predicted by Day:", table)


def warning(k, serial, issued, until, *more):
    window = (f"Valid From: {worded(issued)}", f"Valid To: {worded(until)}")
    return message(f"WARK0{k}", serial, issued, f"WARNING: K-index of {k} expected", *window, *more)


def extension(k, serial, issued, of, since, until):
    lines = (f"Extension to Serial Number: {of}", f"Valid From: {worded(since)}")
    return message(
        f"WARK0{k}", serial, issued, "EXTENDED WARNING: K", *lines, f"Now Valid Until: {worded(until)}"
    )


def alert(k, serial, issued, period, reached=None):
    lines = (f"Threshold Reached: {worded(reached or issued)}", f"Synoptic Period: {period}")
    return message(f"ALTK0{k}", serial, issued, f"ALERT: Geomagnetic K-index of {k}", *lines)


def cancellation(code, serial, issued, of, *more):
    return message(code, serial, issued, "CANCEL WARNING: Storm", f"Cancel Serial Number: {of}", *more)


def _period(time):
    return time.replace(hour=time.hour // 3 * 3, minute=0, second=0, microsecond=0)


def kp_observed(now, kp=1.0):
    times = [_period(now) - 3 * HOUR * back for back in range(8, 0, -1)]
    return [{"time_tag": f"{time:%Y-%m-%dT%H:%M:%S}", "Kp": kp, "station_count": 8} for time in times]


def kp_forecast(now, ahead=1.0, past=1.0):
    return [
        {
            "time_tag": f"{_period(now) + 3 * HOUR * step:%Y-%m-%dT%H:%M:%S}",
            "kp": past if step < 0 else ahead,
            "observed": "observed" if step < 0 else "estimated" if step < 2 else "predicted",
            "noaa_scale": None,
        }
        for step in range(-8, 24)
    ]


def as_table(rows):
    """The layout before spring 2026: a header row, then text."""
    cells = [
        [None if value is None else str(value).replace("T", " ") for value in row.values()] for row in rows
    ]
    return [list(rows[0]), *cells]


def scales(now, *, yesterday=0, current=0, days=(0, 0, 0)):
    def entry(offset, level):
        day = now + timedelta(days=offset)
        clock = "00:00:00" if offset > 0 else f"{day:%H:%M:%S}"
        return {"DateStamp": f"{day:%Y-%m-%d}", "TimeStamp": clock, "G": {"Scale": str(level)}}

    forecasts = {str(offset + 1): entry(offset, level) for offset, level in enumerate(days)}
    return {"0": entry(0, current), **forecasts, "-1": entry(-1, yesterday)}


def map_path(time):
    return f"/json/lists/rgeojson/Model/{time:%Y%m%dT%H%M%S}-16-Efield.json"


def field_map(time, latitudes=(38.0, 38.5), longitudes=(-112.0, -111.5)):
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [longitude, latitude]},
            "properties": {"Ex": 3.0, "Ey": -4.0},
        }
        for latitude in latitudes
        for longitude in longitudes
    ]
    return {"time_tag": f"{time:%Y-%m-%d}", "cadence": 60, "type": "FeatureCollection", "features": features}


def quiet_service(now):
    """Every path that the poller asks for, on a quiet day."""
    minute = now - timedelta(minutes=2)
    return {
        ALERTS: [radio_burst(now - 2 * HOUR), radio_burst(now - 200 * HOUR)],
        KP: kp_observed(now),
        FORECAST: kp_forecast(now),
        SCALES: scales(now),
        INDEX: [{"url": map_path(minute)}],
        map_path(minute): field_map(minute),
    }


class _Handler(BaseHTTPRequestHandler):
    """A path's entry is a status, bytes, a JSON value, or a function that writes the reply itself."""

    def do_GET(self):
        self.server.requests.append((self.path, self.headers))
        reply = self.server.files.get(self.path, 404)
        if not self.headers.get("User-Agent", "").startswith("StormSwitch/"):
            reply = 403
        if callable(reply):
            reply(self)
        elif isinstance(reply, int):
            self.reply(reply, b"")
        else:
            self.reply(200, reply if isinstance(reply, bytes) else json.dumps(reply).encode())

    def reply(self, status, body, headers=None):
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | (headers or {})).items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class _Server(ThreadingHTTPServer):
    def handle_error(self, *_):
        """The poller hangs up on replies that are too long or too slow."""


@contextmanager
def serving(files):
    """A stand-in for SWPC, with `.url`, `.files` to change and the `.requests` that it got."""
    with _Server(("127.0.0.1", 0), _Handler) as server:
        server.files, server.requests = files, []
        server.url = f"http://127.0.0.1:{server.server_port}"
        thread = threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True)
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()
