"""The read-only HTTP server."""

import socket
import socketserver
import threading
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

import structlog

from daemon.config.values import host_and_port
from daemon.page.reply import Reply
from optimizer.errors import InputError

_MOST_CONNECTIONS = 128  # each has a thread; a control room's screens and scrapers need a few dozen
_IDLE_SECONDS = 10  # so that a silent client gives its thread up
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}

log = structlog.get_logger()


class HttpServer(socketserver.ThreadingTCPServer):
    """Binds when it is made, so that a port in use stops the daemon before anything else has started."""

    daemon_threads = True
    allow_reuse_address = True
    request_queue_size = _MOST_CONNECTIONS

    def __init__(self, listen: str, respond: Callable[[str], Reply]) -> None:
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
            reply = self.server.respond(self.path.partition("?")[0])
        except Exception:
            log.exception("request_failed", path=self.path[:200])
            reply = Reply.text(HTTPStatus.INTERNAL_SERVER_ERROR, "internal error; see the log")
        self._write(reply)

    def _refuse(self) -> None:
        self._write(Reply.text(HTTPStatus.METHOD_NOT_ALLOWED, "this server is read-only", Allow="GET, HEAD"))

    do_HEAD = do_GET
    do_POST = do_PUT = do_PATCH = do_DELETE = do_OPTIONS = _refuse

    def version_string(self) -> str:
        return "stormswitch"

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes and the page's polling would drown the log."""

    def _write(self, reply: Reply) -> None:
        self.send_response(reply.status)
        for name, value in {"Content-Type": reply.content_type, **_HEADERS, **reply.headers}.items():
            self.send_header(name, value)
        self.send_header("Content-Length", str(len(reply.body)))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(reply.body)
