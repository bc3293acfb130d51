"""These tests need Apache Kafka, and `make test-kafka` runs them."""

from contextlib import closing

import pytest

from adapters.bus.connection import Connection
from tests.end_to_end.broker import broker, prefix  # noqa: F401
from tests.end_to_end.conftest import new_daemon, site  # noqa: F401


@pytest.fixture(scope="session")
def admin(apache):
    with closing(Connection(apache.address).open("KafkaAdminClient", request_timeout_ms=30_000)) as client:
        yield client
