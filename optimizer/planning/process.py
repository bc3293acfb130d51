"""The one way to run a subprocess: a Python module on a connection, which ends when its parent does.

Unlike `multiprocessing.Process`, it needs no guard in the caller's main module, and may be started from any
thread or daemonic process.
"""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_LONGEST_LINE = 2000


class Child:
    """Runs `python -m module`, which calls `connect_to_parent`. Its standard output is discarded."""

    def __init__(
        self,
        module: str,
        *,
        environment: Mapping[str, str] = os.environ,
        on_stderr: Callable[[str], None] | None = None,
        own_group: bool = False,
    ) -> None:
        """With `own_group`, closing it also ends its own children at once."""
        path = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), environment.get("PYTHONPATH")]))
        self.connection, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(theirs.fileno())],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE if on_stderr else None,
                pass_fds=[theirs.fileno()],
                start_new_session=own_group,
                env={**environment, **_ONE_THREAD, "PYTHONPATH": path},
            )
        self.pid, self._own_group = self._process.pid, own_group
        if on_stderr:
            threading.Thread(target=self._relay, args=[on_stderr], name="child output", daemon=True).start()

    def exit_status(self) -> int | None:
        """None while it runs."""
        return self._process.poll()

    def close(self) -> None:
        """Kill it. A thread that reads the connection then meets `EOFError`, and should close that."""
        if self._own_group:
            with suppress(ProcessLookupError, PermissionError):  # macOS refuses a group that has only zombies
                os.killpg(self.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()
        assert self._process.stdin is not None
        self._process.stdin.close()

    def _relay(self, on_stderr: Callable[[str], None]) -> None:
        assert self._process.stderr is not None
        with self._process.stderr as output:
            while line := output.readline(_LONGEST_LINE):
                on_stderr(line.decode(errors="replace").rstrip())


def connect_to_parent() -> Connection:
    """In the child. The parent's end of standard input closes only when it dies, even if killed outright."""

    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    connection = Connection(int(sys.argv[1]))
    os.set_inheritable(connection.fileno(), False)  # a grandchild that held it would hide this one's death
    return connection
