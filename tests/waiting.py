"""Ports and patience, for tests that start servers."""

import atexit
import random
import socket
import time

# Below the ports that systems give to outgoing connections, one of which could take a stopped server's.
_PORTS = range(10_000, 16_000)


def free_port():
    """The UDP port of the same number is held from now on, so that no test in any process gets it again."""
    for port in random.SystemRandom().sample(_PORTS, 100):
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind(("127.0.0.1", port))
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
        else:
            atexit.register(claim.close)
            return port
    raise OSError("no port is free")


def wait_for(condition, what, seconds=90, every=0.05):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(every)
    return value


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
