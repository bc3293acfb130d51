"""A broker on loopback: noida-db, or Apache Kafka under `make test-kafka`.

STORMSWITCH_TEST_KAFKA=HOST:PORT uses a cluster of your own instead.
In a test module or conftest.py: `from tests.end_to_end.broker import broker, prefix  # noqa: F401`.
"""

import importlib.util
import os
import subprocess
import uuid
from pathlib import Path

import pytest

from tests.kafka.apache import JARS, ApacheKafka
from tests.waiting import free_port, listens, wait_for


class Broker:
    """noida-db, which keeps its port and its records across restarts."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    def start(self):
        # The binary itself, because a signal to the console script would orphan it.
        binary = Path(importlib.util.find_spec("noida_db").origin).with_name("noida-db")
        options = ["--only", "kafka", "--host", "127.0.0.1", "--kafka-port", str(self.port)]
        self.folder.mkdir(parents=True, exist_ok=True)
        with (self.folder / "broker.log").open("ab") as log:
            self.process = subprocess.Popen(
                [binary, "start", *options, "--data-dir", self.folder / "data"], stdout=log, stderr=log
            )
        wait_for(self._listens, "the broker to listen")
        return self

    def _listens(self):
        assert self.process.poll() is None, (self.folder / "broker.log").read_text()
        return listens(self.port)

    def stop(self):
        if self.process is not None:
            self.process.terminate()
            try:
                self.process.wait(20)
            finally:
                self.kill()

    def kill(self):
        """As a power cut would: the last half second of records may be lost."""
        self.process.kill()
        self.process.wait()
        self.process = None


@pytest.fixture(scope="session")
def broker(request, tmp_path_factory):
    """HOST:PORT of a broker that tests share, each under its own `prefix`."""
    if address := os.environ.get("STORMSWITCH_TEST_KAFKA"):
        yield address
    elif JARS:
        yield request.getfixturevalue("apache").address
    else:
        with Broker(tmp_path_factory.mktemp("broker")) as running:
            yield running.address


@pytest.fixture
def own_broker(tmp_path):
    """A local broker, not yet started, that one test may start, stop and kill."""
    local = (ApacheKafka if JARS else Broker)(tmp_path / "broker")
    yield local
    local.stop()


@pytest.fixture
def prefix():
    return f"test-{uuid.uuid4().hex[:10]}"
