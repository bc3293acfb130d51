"""`stormswitch run`: the daemon."""

from pathlib import Path
from typing import Annotated

import typer


def run(config: Annotated[Path, typer.Option(metavar="FILE", help="The configuration.")]) -> None:
    """Read fields and SCADA state from Kafka, and publish verified advisories, until stopped."""
    import structlog

    from daemon.config.load import load_config
    from daemon.service.logs import configure_logs
    from daemon.service.service import Service

    settings = load_config(config)
    bus = settings.kafka.to_bus()
    case = settings.grid.load()
    configure_logs(settings.log)
    service = Service(settings, case.grid, bus)
    log = structlog.get_logger()
    for note in case.report.defaults:
        log.info("case_default_used", note=str(note))
    for note in case.report.suspect:
        log.warning("case_suspect", note=str(note))
    if not service.run():
        raise typer.Exit(1)
