"""The solver process: one planner, kept warm, that runs the jobs it is sent."""

import ctypes
import os
import signal
import sys
import threading
import traceback
from multiprocessing.connection import Connection

_PR_SET_PDEATHSIG = 1
_NICENESS = 10  # a solve uses every core, and must not keep the daemon from reading or answering


def main() -> None:
    _die_with_the_daemon()
    os.nice(_NICENESS)

    from daemon.decision.interim import Planner
    from daemon.service.solver.channel import INTERRUPT, Channel

    connection = Connection(int(sys.argv[1]))
    os.set_inheritable(connection.fileno(), False)  # a worker that held it would hide this process's death
    try:
        grid, cores = connection.recv()
        channel = Channel(connection, grid)
        with Planner(cores=cores) as planner:
            planner.prepare(grid)
            channel.send(("ready", None))
            while True:
                if (job := channel.receive()) == INTERRUPT:
                    continue
                try:
                    result = job.run(
                        planner, lambda better: channel.send(("better", better)), connection.poll
                    )
                except Exception:
                    channel.send(("error", traceback.format_exc()))
                else:
                    channel.send(("done", result))
    except (EOFError, ConnectionError):
        pass  # the daemon has gone


def _die_with_the_daemon() -> None:
    """Even when the daemon is killed outright. Its end of standard input closes only when it dies."""

    def watch() -> None:
        os.read(0, 1)
        os.killpg(os.getpid(), signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()
    if sys.platform == "linux":
        # That thread cannot run while this process is stopped, or stuck in a library that holds the GIL.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


if __name__ == "__main__":
    main()
