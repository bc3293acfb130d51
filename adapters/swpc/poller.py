"""Polls SWPC and publishes what it fetched, and the outlook made of it."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

import structlog
from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from adapters.limits import HTTP_REPLY_BYTES
from adapters.messages.field import parse_field
from adapters.swpc.client import Client, FeedError
from adapters.swpc.merge import doubts, merge
from adapters.swpc.outlook import CLOCK_SKEW, Feed, Health, Outlook
from adapters.swpc.products.map_index import ListedMap, read_map_index
from adapters.swpc.products.product import Product
from adapters.swpc.products.read import parse_product
from adapters.swpc.settings import SwpcSettings
from adapters.text import decode
from optimizer.errors import InputError

Stream = Literal["field", "outlook", "swpc"]

PRODUCT_PATHS: dict[Feed, str] = {
    "alerts": "/products/alerts.json",
    "kp_forecast": "/products/noaa-planetary-k-index-forecast.json",
    "kp": "/products/noaa-planetary-k-index.json",
    "scales": "/products/noaa-scales.json",
}
INDEX_PATHS = {
    "3d": "/json/lists/rgeojson/rgeojson.json",
    "1d": "/json/lists/rgeojson/rgeojson_US-Canada-1D.json",
}
# A Kp row is dated by its start and appears after its end, so the newest is normally 3 to 6 hours old.
_MAX_AGES: dict[Feed, timedelta] = {
    "kp_forecast": timedelta(hours=12),
    "kp": timedelta(hours=12),
    "scales": timedelta(hours=3),
    "maps": timedelta(minutes=15),
}
_MAPS_A_POLL = 5  # fills a short break without holding up the newest map for long
_LONGEST_BACK_OFF_POLLS = 8

log = structlog.get_logger()


@dataclass
class _Track:
    health: Health = "unreachable"
    failures: int = 0
    polls_to_skip: int = 0
    product: Product | None = None
    text: str = ""
    published: str = ""


class Poller:
    """`publish(stream, key, value)` returns once the record is stored, and raises if it is not."""

    def __init__(
        self,
        settings: SwpcSettings,
        publish: Callable[[Stream, str, bytes], None],
        *,
        clock: Callable[[], datetime] = lambda: datetime.now(UTC),
    ) -> None:
        self._settings = settings
        self._send = publish
        self._clock = clock
        self._client = Client(settings)
        self._max_ages = _MAX_AGES | {"alerts": timedelta(hours=settings.alerts_max_age_hours)}
        feeds: list[Feed] = [*PRODUCT_PATHS] if settings.maps == "off" else [*PRODUCT_PATHS, "maps"]
        self._tracks = {feed: _Track() for feed in feeds}
        self._last_map: datetime | None = None
        self._last_outlook: Outlook | None = None
        self._polling = threading.Lock()
        self._stopped = threading.Event()
        self._scheduler: BackgroundScheduler | None = None

    def start(self) -> None:
        if self._scheduler is not None:
            return
        self._stopped.clear()
        self._last_outlook = None  # Another instance may have published since.
        self._scheduler = BackgroundScheduler(timezone=UTC, executors={"default": _DaemonThreadExecutor()})
        self._scheduler.add_job(
            self.poll,
            "interval",
            seconds=self._settings.poll_seconds,
            next_run_time=datetime.now(UTC),
            coalesce=True,
            misfire_grace_time=None,
        )
        self._scheduler.start()

    def stop(self) -> None:
        """Returns at once. A download under way is abandoned, and nothing more is published."""
        self._stopped.set()
        if self._scheduler is not None:
            self._scheduler.shutdown(wait=False)
            self._scheduler = None

    def poll(self) -> None:
        """Fetch every feed that is not backing off, then publish the outlook if it is due."""
        with self._polling:
            for feed, track in self._tracks.items():
                if self._stopped.is_set():
                    return
                if track.polls_to_skip:
                    track.polls_to_skip -= 1
                else:
                    self._poll_feed(feed, track)
            try:
                self._publish_outlook()
            except FeedError as error:
                log.warning("swpc_outlook_delayed", reason=str(error))

    def _poll_feed(self, feed: Feed, track: _Track) -> None:
        try:
            if feed == "maps":
                self._poll_maps()
            else:
                self._poll_product(feed, track)
        except InputError as error:
            self._failed(feed, track, FeedError("unreadable", str(error)))
        except FeedError as error:
            self._failed(feed, track, error)
        else:
            if track.failures:
                log.info("swpc_feed_recovered", feed=feed)
            track.health, track.failures = "ok", 0

    def _failed(self, feed: Feed, track: _Track, error: FeedError) -> None:
        if not track.failures or track.health != error.health:
            log.warning("swpc_feed_failed", feed=feed, health=error.health, reason=str(error))
        track.health = error.health
        track.failures += 1
        # Back off from a server in trouble. One that answers, if with old news, is asked as often as ever.
        if error.health not in ("stale", "future", "partial", "unpublished"):
            asked = error.retry_after_seconds // self._settings.poll_seconds
            doubled = min(2 ** min(track.failures - 1, 16), _LONGEST_BACK_OFF_POLLS) - 1
            track.polls_to_skip = max(doubled, int(asked))

    def _poll_product(self, feed: Feed, track: _Track) -> None:
        path = PRODUCT_PATHS[feed]
        body = self._client.get(path, limit_bytes=HTTP_REPLY_BYTES)
        text = decode(body, path, limit_bytes=HTTP_REPLY_BYTES)
        product = parse_product(text, path)
        if product.feed != feed:
            raise InputError(f"{path}: holds the {product.feed} product")
        now = self._clock()
        if track.product and product.newest < track.product.newest <= now:
            product, text = track.product, track.text  # A cache served an older copy than it did before.
        track.product, track.text = product, text
        if text != track.published:
            self._publish("swpc", feed, text.encode())
            track.published = text
        self._check_age(feed, path, product.history_from or product.newest, product.newest)
        if reasons := doubts([product], now):
            raise FeedError("partial", reasons[0])

    def _poll_maps(self) -> None:
        path = INDEX_PATHS[self._settings.maps]
        listed = read_map_index(self._client.get(path, limit_bytes=HTTP_REPLY_BYTES), path)
        issued = [entry for entry in listed if entry.time <= self._clock() + CLOCK_SKEW]
        unseen = [entry for entry in issued if self._last_map is None or entry.time > self._last_map]
        fetched, failure = [], None
        # Newest first, as a listed map may be missing. After the first poll, fill in the minutes between.
        for entry in reversed(unseen[-_MAPS_A_POLL:]):
            try:
                fetched.append((entry, self._fetch_map(entry)))
            except (FeedError, InputError) as error:
                failure = failure or error
                if isinstance(error, FeedError) and error.health == "unreachable":
                    break
            if fetched and self._last_map is None:
                break
        for entry, body in reversed(fetched):
            self._publish("field", entry.name, body)
            self._last_map = entry.time
        if failure and not fetched:
            raise failure
        self._check_age("maps", path, listed[0].time, self._last_map or listed[-1].time)

    def _fetch_map(self, entry: ListedMap) -> bytes:
        body = self._client.get(entry.path, limit_bytes=HTTP_REPLY_BYTES)
        body = decode(body, entry.name, limit_bytes=HTTP_REPLY_BYTES).encode()
        parse_field(body, key=entry.name, source=entry.name)
        return body

    def _check_age(self, feed: Feed, path: str, oldest: datetime, newest: datetime) -> None:
        now = self._clock()
        if oldest > now + CLOCK_SKEW:
            raise FeedError(
                "future", f"{path}: dated {oldest:%Y-%m-%d %H:%M} UTC; check this machine's clock"
            )
        if now - newest > self._max_ages[feed]:
            raise FeedError("stale", f"{path}: nothing newer than {newest:%Y-%m-%d %H:%M} UTC")

    def _publish_outlook(self) -> None:
        now = self._clock()
        life = timedelta(seconds=self._settings.expiry_seconds)
        outlook = merge(
            [track.product for track in self._tracks.values() if track.product],
            now,
            feeds={feed: track.health for feed, track in self._tracks.items()},
            alerts_max_age=self._max_ages["alerts"],
        ).model_copy(update={"expires": now + life})
        last = self._last_outlook
        changed = last is None or _news(outlook) != _news(last)
        if last is None or changed or abs(now - last.time) >= life / 3:
            self._publish("outlook", "outlook", outlook.to_bytes())
            self._last_outlook = outlook
        if changed:
            log.info(
                "swpc_outlook",
                expected=outlook.expected,
                observed=outlook.observed,
                complete=outlook.complete,
            )

    def _publish(self, stream: Stream, key: str, value: bytes) -> None:
        if self._stopped.is_set():
            raise FeedError("unpublished", f"{key} was not published: the poller has stopped")
        try:
            self._send(stream, key, value)
        except Exception as error:  # Whatever the transport raises, the next poll tries again.
            raise FeedError("unpublished", f"{key} was not published: {error}") from error


def _news(outlook: Outlook) -> dict[str, Any]:
    """What counts as a change. The scales are reissued every few minutes with the same content."""
    return outlook.model_dump(exclude={"time": True, "expires": True, "sources": {"__all__": {"issued"}}})


class _DaemonThreadExecutor(DebugExecutor):  # type: ignore[misc]
    """APScheduler's thread pool is joined at exit, which would let a hung download hold up SIGTERM."""

    def _do_submit_job(self, job: Any, run_times: Any) -> None:
        run = super()._do_submit_job
        threading.Thread(target=run, args=(job, run_times), name="swpc-poller", daemon=True).start()
