"""One solver process and its workers, from the daemon's side."""

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any, Literal

import structlog

from daemon.decision.jobs import Job
from daemon.service.solver.channel import Channel
from optimizer.model.grid import Grid
from optimizer.model.policy import Policy
from optimizer.planning.process import Child

log = structlog.get_logger()


@dataclass(frozen=True)
class SolverMessage:
    process: "SolverProcess"
    kind: Literal["ready", "better", "done", "error", "gone"]
    value: Any = None  # an Answer, or for an error its traceback


class SolverProcess:
    """Make it on a thread that outlives it: Linux ends the process when the thread that started it ends."""

    def __init__(
        self, grid: Grid, policy: Policy, cores: int | None, post: Callable[[SolverMessage], None]
    ) -> None:
        self._child = child = Child(
            "daemon.service.solver.child",
            environment={key: text for key, text in os.environ.items() if not key.startswith("STORMSWITCH_")},
            on_stderr=lambda text: log.warning("solver_output", text=text),
            own_group=True,
        )
        self.pid, self._setup = child.pid, (grid, policy, cores)
        self._outgoing: SimpleQueue[Job | str | None] = SimpleQueue()
        # A thread does the sending too, since a process that hangs takes nothing from its socket.
        threading.Thread(
            target=self._talk, args=(child.connection, grid, post), name="solver", daemon=True
        ).start()

    def send(self, value: Job | str) -> None:
        self._outgoing.put(value)

    def exit_status(self) -> int | None:
        return self._child.exit_status()

    def kill(self) -> None:
        self._outgoing.put(None)
        self._child.close()

    def _talk(self, connection: Connection, grid: Grid, post: Callable[[SolverMessage], None]) -> None:
        channel = Channel(connection, grid)
        try:
            with connection, suppress(EOFError, OSError):
                connection.send(self._setup)
                threading.Thread(
                    target=self._send_all, args=[channel], name="solver jobs", daemon=True
                ).start()
                while True:
                    post(SolverMessage(self, *channel.receive()))
        finally:
            post(SolverMessage(self, "gone"))

    def _send_all(self, channel: Channel) -> None:
        with suppress(OSError):
            while value := self._outgoing.get():
                channel.send(value)
