"""What each path answers."""

from collections.abc import Callable
from http import HTTPStatus

from prometheus_client import CollectorRegistry, generate_latest

from daemon.page.reply import Reply
from daemon.page.routes import Page
from daemon.page.view import View

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Routes:
    def __init__(
        self, registry: CollectorRegistry, page: Page, view: Callable[[], View], alive: Callable[[], bool]
    ) -> None:
        self._registry, self._page, self._view, self._alive = registry, page, view, alive

    def respond(self, path: str) -> Reply:
        view = self._view()
        if path == "/metrics":
            return Reply(generate_latest(self._registry), _METRICS_TYPE)
        if path in ("/healthz", "/readyz") and not self._alive():
            return Reply.text(HTTPStatus.SERVICE_UNAVAILABLE, "the event loop has stalled")
        if path == "/healthz":
            return Reply.text(HTTPStatus.OK, "ok")
        if path == "/readyz":
            if view.ready:
                return Reply.text(HTTPStatus.OK, "active" if view.active else "standby")
            cause = view.fault or ("catching up with the topics" if view.broker_up else "no broker")
            return Reply.text(HTTPStatus.SERVICE_UNAVAILABLE, cause)
        if path == "/advisory":
            if not view.recent:
                return Reply(b'{"error": "no advisory yet"}', "application/json", HTTPStatus.NOT_FOUND)
            return Reply(view.recent[0].to_bytes(), "application/json")
        return self._page.respond(path) or Reply.text(HTTPStatus.NOT_FOUND, "not found")
