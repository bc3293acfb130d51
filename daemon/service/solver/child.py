"""The solver process: one planner, kept warm, that runs the jobs it is sent."""

import ctypes
import os
import signal
import sys
import traceback

from daemon.service.solver.channel import INTERRUPT, Channel
from optimizer.planning.planner import Planner
from optimizer.planning.process import connect_to_parent

_PR_SET_PDEATHSIG = 1
_NICENESS = 10  # a solve uses every core, and must not keep the daemon from reading or answering


def main() -> None:
    os.nice(_NICENESS)
    connection = connect_to_parent()
    if sys.platform == "linux":
        # Its watch on the daemon cannot run while it is stopped, or stuck in a library that holds the GIL.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    try:
        grid, policy, cores = connection.recv()
        channel = Channel(connection, grid)
        with Planner(cores=cores) as planner:
            planner.prepare(grid, policy)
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


if __name__ == "__main__":
    main()
