import pytest

from tests.end_to_end.broker import broker, own_broker, prefix  # noqa: F401
from tests.end_to_end.daemons import Daemon, Site, merged


@pytest.fixture
def site(broker, prefix):  # noqa: F811
    with Site(broker, prefix) as ours:
        ours.create_topics()
        yield ours


@pytest.fixture
def new_daemon(tmp_path, broker, prefix, bundled_case):  # noqa: F811
    """Makes daemons for the bundled grid on the topics of `site`."""
    return lambda *settings, **more: Daemon(tmp_path, broker, prefix, bundled_case, merged(*settings), **more)
