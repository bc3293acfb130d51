"""`stormswitch feed`: the SWPC and USGS pollers alone, for a daemon on a network with no internet."""

import signal
import threading
from pathlib import Path
from typing import Annotated

import typer


def feed(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The configuration. It needs no grid.")],
) -> None:
    """Poll NOAA SWPC and any USGS magnetometers, and publish what they give, until stopped."""
    import structlog

    from adapters.swpc.poller import Poller
    from daemon.config.load import load_config
    from daemon.service.feeds import publisher
    from daemon.service.logs import configure_logs

    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())

    settings = load_config(config)
    configure_logs(settings.log)
    log = structlog.get_logger()
    bus = settings.kafka.to_bus()
    poller = Poller(settings.swpc, publisher(bus, settings.kafka.topics))
    magnetometers = settings.magnetometers.poller(publisher(bus, settings.kafka.topics))
    log.info("feed_started", base_url=settings.swpc.base_url, kafka=settings.kafka.bootstrap_servers)
    poller.start()
    magnetometers.start()
    try:
        while not stop.wait(1):  # With a time-out, so that Ctrl-C also works on Windows.
            pass
    finally:
        poller.stop()
        magnetometers.stop()
        bus.close()
    log.info("feed_stopped")
