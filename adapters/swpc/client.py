"""HTTP downloads from SWPC, bounded in time and size."""

import time
from importlib.metadata import version

import requests
import urllib3

from adapters.swpc.outlook import Health
from adapters.swpc.settings import SwpcSettings

_CHUNK_BYTES = 1 << 16
_LONGEST_RETRY_AFTER_SECONDS = 900.0  # whatever a server asks, a storm must not pass unseen


class FeedError(Exception):
    """A failed poll. The message is fit to log: it never holds the proxy's password."""

    def __init__(self, health: Health, message: str, *, retry_after_seconds: float = 0.0) -> None:
        super().__init__(message)
        self.health: Health = health
        self.retry_after_seconds = min(retry_after_seconds, _LONGEST_RETRY_AFTER_SECONDS)


class Client:
    def __init__(self, settings: SwpcSettings) -> None:
        self._settings = settings
        proxy = settings.proxy.get_secret_value()
        self._proxies = {"http": proxy, "https": proxy} if proxy else {}
        # SWPC answers 403 to a request with no User-Agent.
        self._headers = {"User-Agent": f"StormSwitch/{version('stormswitch')}", "Accept-Encoding": "gzip"}

    def get(self, path: str, *, limit_bytes: int) -> bytes:
        """The body, which may still be gzipped: `adapters.text.decode` expands that within its own limit."""
        url = self._settings.base_url + path
        allowed = self._settings.timeout_seconds
        deadline = time.monotonic() + allowed
        try:
            with (
                _Session() as session,
                session.get(
                    url, headers=self._headers, proxies=dict(self._proxies), timeout=allowed, stream=True
                ) as reply,
            ):
                _check_status(reply, url)
                return _body(reply, url, limit_bytes, deadline)
        except (requests.Timeout, urllib3.exceptions.TimeoutError, TimeoutError):
            raise FeedError("unreachable", f"{url}: no complete reply within {allowed:g} s") from None
        except requests.exceptions.ProxyError:
            raise FeedError("unreachable", f"{url}: the proxy is down or refused the request") from None
        except requests.exceptions.SSLError:
            hint = "if a proxy signs certificates, name its authority in REQUESTS_CA_BUNDLE"
            raise FeedError("unreachable", f"{url}: TLS failed; {hint}") from None
        except (OSError, urllib3.exceptions.HTTPError) as error:
            raise FeedError("unreachable", f"{url}: the connection failed ({type(error).__name__})") from None


class _Session(requests.Session):
    """Nothing but the configured service is contacted, so a redirect is reported instead of followed."""

    def get_redirect_target(self, resp: requests.Response) -> None:
        return None


def _check_status(reply: requests.Response, url: str) -> None:
    if reply.status_code == 200:
        return
    message = f"{url}: HTTP {reply.status_code}"
    if reply.is_redirect:
        message += f", moved to {reply.headers['Location'][:200]!r}; check swpc.base_url"
    pause = reply.headers.get("Retry-After", "")
    raise FeedError("http_status", message, retry_after_seconds=float(pause) if pause.isdecimal() else 0.0)


def _body(reply: requests.Response, url: str, limit_bytes: int, deadline: float) -> bytes:
    too_large = FeedError("too_large", f"{url}: larger than the limit of {limit_bytes / 2**20:g} MiB")
    if (reply.raw.length_remaining or 0) > limit_bytes:
        raise too_large
    body = bytearray()
    # read1 returns what has arrived, so a server that trickles bytes cannot outlast the deadline.
    while chunk := reply.raw.read1(_CHUNK_BYTES, decode_content=False):
        body += chunk
        if len(body) > limit_bytes:
            raise too_large
        if time.monotonic() > deadline:
            raise TimeoutError
    return bytes(body)
