"""The read-only HTTP server."""

import socket
import socketserver
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

import structlog

from daemon.config.values import host_and_port
from optimizer.errors import InputError

_MOST_CONNECTIONS = 128
_IDLE_SECONDS = 10

log = structlog.get_logger()


@dataclass(frozen=True)
class Response:
    status: int
    body: bytes
    headers: Mapping[str, str]

    @classmethod
    def of(cls, body: bytes, content_type: str, status: int = HTTPStatus.OK) -> "Response":
        return cls(status, body, {"Content-Type": content_type, "Cache-Control": "no-store"})

    @classmethod
    def text(cls, status: int, line: str) -> "Response":
        return cls.of(f"{line}\n".encode(), "text/plain; charset=utf-8", status)


class HttpServer(socketserver.ThreadingTCPServer):
    """Binds when it is made, so that a port in use stops the daemon before anything else has started."""

    daemon_threads = True
    allow_reuse_address = True
    request_queue_size = _MOST_CONNECTIONS

    def __init__(self, listen: str, respond: Callable[[str], Response]) -> None:
        self.respond = respond
        self._places = threading.Semaphore(_MOST_CONNECTIONS)
        host, port = host_and_port(listen)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except (OSError, TypeError) as error:  # the second for a name that cannot be encoded
            cause = getattr(error, "strerror", None) or error
            raise InputError(
                f"http.listen: cannot listen on {listen}: {cause}; set it, or STORMSWITCH_HTTP__LISTEN"
            ) from None
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            with suppress(OSError):  # the client went away
                super().finish_request(request, client_address)
        finally:
            self._places.release()


class _Handler(BaseHTTPRequestHandler):
    server: HttpServer
    timeout = _IDLE_SECONDS
    disable_nagle_algorithm = True
    error_content_type = "text/plain; charset=utf-8"
    error_message_format = "%(code)d %(explain)s\n"

    def do_GET(self) -> None:
        try:
            response = self.server.respond(self.path.partition("?")[0])
        except Exception:
            log.exception("request_failed", path=self.path[:200])
            response = Response.text(HTTPStatus.INTERNAL_SERVER_ERROR, "internal error; see the log")
        self._write(response)

    def _refuse(self) -> None:
        refusal = Response.text(HTTPStatus.METHOD_NOT_ALLOWED, "this server is read-only")
        self._write(Response(refusal.status, refusal.body, {**refusal.headers, "Allow": "GET, HEAD"}))

    do_HEAD = do_GET
    do_POST = do_PUT = do_PATCH = do_DELETE = do_OPTIONS = _refuse

    def version_string(self) -> str:
        return "stormswitch"

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes and the page's polling would drown the log."""

    def _write(self, response: Response) -> None:
        self.send_response(response.status)
        for name, value in {"X-Content-Type-Options": "nosniff", **response.headers}.items():
            self.send_header(name, value)
        self.send_header("Content-Length", str(len(response.body)))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(response.body)
