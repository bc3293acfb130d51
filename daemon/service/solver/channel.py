"""Objects between the daemon and its solver process."""

import io
import pickle
from multiprocessing.connection import Connection
from typing import Any

from optimizer.model.grid import Grid

INTERRUPT = "interrupt"
"""Sent in place of a job. It is the only thing that is ever sent while one runs."""


class Channel:
    """Both ends hold the grid, so it is not sent again, and the planner knows it for the same one."""

    def __init__(self, connection: Connection, grid: Grid) -> None:
        self._connection = connection
        self._grid = grid

    def send(self, value: object) -> None:
        buffer = io.BytesIO()
        _Pickler(buffer, self._grid).dump(value)
        self._connection.send_bytes(buffer.getbuffer())

    def receive(self) -> Any:
        """Raises `EOFError` or `OSError` once the other end has gone."""
        return _Unpickler(self._connection.recv_bytes(), self._grid).load()


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, grid: Grid) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._grid = grid

    def persistent_id(self, obj: object) -> str | None:
        return "grid" if obj is self._grid else None


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, grid: Grid) -> None:
        super().__init__(io.BytesIO(data))
        self._grid = grid

    def persistent_load(self, pid: object) -> Grid:
        return self._grid
