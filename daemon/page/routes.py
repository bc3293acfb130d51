"""What the page's addresses return. There is no socket here: the HTTP server asks, and sends the reply."""

import json
from collections.abc import Callable
from functools import cached_property
from importlib.resources import files

from daemon.page.drawing import Drawing
from daemon.page.reply import Reply
from daemon.page.view import View, describe
from optimizer.model.grid import Grid
from optimizer.model.heating import Heating

_ASSETS = {
    "/": ("index.html", "text/html"),
    "/page/page.css": ("page.css", "text/css"),
    "/page/page.js": ("page.js", "text/javascript"),
    "/page/advice.js": ("advice.js", "text/javascript"),
    "/page/map.js": ("map.js", "text/javascript"),
    "/page/dom.js": ("dom.js", "text/javascript"),
}
_HEADERS = {
    # The browser itself then refuses outside assets, and any script hidden in an equipment name.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'",
}


class Page:
    """Safe to call from any thread. `view` gives None until the daemon has something to show."""

    def __init__(self, grid: Grid, heating: Heating, view: Callable[[], View | None]) -> None:
        self._grid, self._heating, self._view = grid, heating, view

    @cached_property
    def _drawing(self) -> Drawing:
        return Drawing(self._grid, self._heating)

    def respond(self, path: str) -> Reply | None:
        """None for an address that is not the page's."""
        if path in _ASSETS:
            name, kind = _ASSETS[path]
            return _reply((files("daemon.page") / "assets" / name).read_bytes(), kind)
        if path == "/page/grid.json":
            return _json(self._drawing.outline)
        if path == "/page/view.json":
            view = self._view()
            return _json(view and describe(view, self._drawing))
        return None


def _json(value: object) -> Reply:
    return _reply(json.dumps(value, separators=(",", ":"), allow_nan=False).encode(), "application/json")


def _reply(body: bytes, kind: str) -> Reply:
    return Reply(body, f"{kind}; charset=utf-8", headers=_HEADERS)
