"""Polls the USGS's geomagnetism web service, and publishes each observatory's new minutes."""

import threading
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode

import numpy as np
import structlog

from adapters.limits import HTTP_REPLY_BYTES
from adapters.magnetometers.usgs import parse_usgs
from adapters.messages.magnetometer import MagnetometerSample, samples_to_bytes
from adapters.swpc.client import Client, FeedError
from adapters.text import decode
from optimizer.errors import InputError

_HISTORY = timedelta(hours=2)  # the filter needs half an hour to settle

log = structlog.get_logger()


class UsgsPoller:
    """`publish(stream, key, value)` returns once the record is stored, and raises if it is not."""

    def __init__(
        self,
        client: Client,
        stations: Sequence[str],
        poll_seconds: float,
        publish: Callable[[str, str, bytes], None],
    ) -> None:
        self._client, self._stations = client, stations
        self._poll_seconds, self._publish = poll_seconds, publish
        self._published: dict[str, datetime] = {}
        self._failures: dict[str, str] = {}
        self._not_before = datetime.min.replace(tzinfo=UTC)
        self._stopped = threading.Event()
        self._running = False

    def start(self) -> None:
        if self._stations and not self._running:
            self._running, self._stopped = True, threading.Event()
            threading.Thread(target=self._run, args=[self._stopped], name="usgs-poller", daemon=True).start()

    def stop(self) -> None:
        """Returns at once. A download under way is abandoned."""
        self._running = False
        self._stopped.set()

    def poll(self, now: datetime) -> None:
        for station in self._stations:
            if now < self._not_before or self._stopped.is_set():
                return
            try:
                self._poll_station(station, now)
            except Exception as error:  # whatever the service or the bus does, the next poll tries again
                if isinstance(error, FeedError):
                    self._not_before = now + timedelta(seconds=error.retry_after_seconds)
                kind = error.health if isinstance(error, FeedError) else type(error).__name__
                if self._failures.get(station) != kind:
                    reason = str(error).replace("swpc.base_url", "magnetometers.usgs_url")
                    log.warning("usgs_poll_failed", station=station, reason=reason)
                self._failures[station] = kind
            else:
                if self._failures.pop(station, None):
                    log.info("usgs_poll_recovered", station=station)

    def _run(self, stopped: threading.Event) -> None:
        while not stopped.is_set():
            self.poll(datetime.now(UTC))
            stopped.wait(self._poll_seconds)

    def _poll_station(self, station: str, now: datetime) -> None:
        last = self._published.get(station, now - _HISTORY)
        query = {
            "id": station,
            "elements": "X,Y",
            "sampling_period": 60,
            "type": "variation",
            "format": "json",
            "starttime": f"{max(last, now - _HISTORY):%Y-%m-%dT%H:%M}:00Z",
            "endtime": f"{now:%Y-%m-%dT%H:%M}:00Z",
        }
        source = f"the USGS's reply for {station}"
        body = self._client.get(f"/ws/data/?{urlencode(query)}", limit_bytes=HTTP_REPLY_BYTES)
        record = parse_usgs(decode(body, source, limit_bytes=HTTP_REPLY_BYTES), source)
        if record.station not in ("", station):
            raise InputError(f"{source}: is for {record.station[:40]}")
        # The newest minutes are null until they have been processed, and are asked for again.
        known = np.isfinite(record.b_nt[:, 0]) & (record.seconds <= now.timestamp())
        if not known.any():
            raise InputError(f"{source}: holds no values of X and Y")
        new = known & (record.seconds > last.timestamp())
        samples = [
            MagnetometerSample(
                station=station, time=datetime.fromtimestamp(seconds, UTC), x_nt=x_nt, y_nt=y_nt
            )
            for seconds, (x_nt, y_nt) in zip(
                record.seconds[new].tolist(), record.b_nt[new].tolist(), strict=True
            )
        ]
        if samples and not self._stopped.is_set():
            self._publish("magnetometer", station, samples_to_bytes(samples))
            self._published[station] = samples[-1].time
