"""Settings and fixtures for every test."""

from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.kafka.apache import JARS, ApacheKafka

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
collect_ignore = [] if JARS else ["kafka"]


@pytest.fixture(scope="session")
def bundled_case():
    return ROOT / "daemon" / "examples" / "rts24_gmd.m"


@pytest.fixture(scope="session")
def public_data():
    """Other people's grids and records, which the project may not ship."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public test data is not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def apache(tmp_path_factory):
    """An Apache Kafka broker that tests share. It also listens with TLS and SCRAM, and enforces ACLs."""
    with ApacheKafka(tmp_path_factory.mktemp("apache"), secured=True) as running:
        yield running


def pytest_collection_modifyitems(config, items):
    """`make test-kafka` runs just the tests that use a broker."""
    if JARS:
        brokers = {"broker", "own_broker", "apache", "three_brokers", "prefix"}
        config.hook.pytest_deselected(items=[item for item in items if brokers.isdisjoint(item.fixturenames)])
        items[:] = [item for item in items if not brokers.isdisjoint(item.fixturenames)]


def pytest_make_parametrize_id(val, argname):
    """Bytes make unreadable ids, and gzip's hold the time, so parallel workers would disagree on them."""
    return argname if isinstance(val, bytes) else None
