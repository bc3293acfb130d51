"""One solver process and its workers, from the daemon's side."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any, Literal

import structlog

from daemon.decision.jobs import Job
from daemon.service.solver.channel import Channel
from optimizer.model.grid import Grid

log = structlog.get_logger()


@dataclass(frozen=True)
class SolverMessage:
    process: "SolverProcess"
    kind: Literal["ready", "better", "done", "error", "gone"]
    value: Any = None  # an Answer, or for an error its traceback


class SolverProcess:
    """Make it on a thread that outlives it: Linux ends the process when the thread that started it ends."""

    def __init__(self, grid: Grid, cores: int | None, post: Callable[[SolverMessage], None]) -> None:
        ours, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "daemon.service.solver.child", str(theirs.fileno())],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,  # the solvers' banners
                stderr=subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
                env={
                    name: value for name, value in os.environ.items() if not name.startswith("STORMSWITCH_")
                },
            )
        self.pid = self._process.pid
        self._outgoing: SimpleQueue[Job | str | None] = SimpleQueue()
        threading.Thread(target=self._relay_output, name="solver output", daemon=True).start()
        # A thread does the sending too, since a process that hangs takes nothing from its socket.
        threading.Thread(
            target=self._talk, args=(ours, grid, cores, post), name="solver", daemon=True
        ).start()

    def send(self, value: Job | str) -> None:
        self._outgoing.put(value)

    def exit_status(self) -> int | None:
        return self._process.poll()

    def kill(self) -> None:
        with suppress(ProcessLookupError, PermissionError):  # macOS refuses a group that has only zombies
            os.killpg(self.pid, signal.SIGKILL)
        self._outgoing.put(None)
        self._process.wait()
        assert self._process.stdin is not None
        self._process.stdin.close()

    def _relay_output(self) -> None:
        """Warnings and crash reports, as entries of the daemon's own log."""
        assert self._process.stderr is not None
        with self._process.stderr as output:
            while line := output.readline(2000):
                log.warning("solver_output", text=line.decode(errors="replace").rstrip())

    def _talk(
        self, connection: Connection, grid: Grid, cores: int | None, post: Callable[[SolverMessage], None]
    ) -> None:
        channel = Channel(connection, grid)
        try:
            with connection, suppress(EOFError, OSError):
                connection.send((grid, cores))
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
