"""Logs on standard error: JSON lines, or readable on a terminal."""

import logging
import sys
from typing import Any

import structlog

from daemon.config.sections import LogSection


def configure_logs(settings: LogSection) -> None:
    readable = settings.format == "text" or (settings.format == "auto" and sys.stderr.isatty())
    stamps: list[Any] = [structlog.stdlib.add_log_level, structlog.processors.TimeStamper("iso", utc=True)]
    structlog.configure(
        processors=[
            structlog.stdlib.filter_by_level,
            *stamps,
            structlog.stdlib.ProcessorFormatter.wrap_for_formatter,
        ],
        logger_factory=structlog.stdlib.LoggerFactory(),
        wrapper_class=structlog.stdlib.BoundLogger,
    )
    # The default traceback renderer prints local variables, which may hold secrets.
    console = structlog.dev.ConsoleRenderer(
        colors=sys.stderr.isatty(), exception_formatter=structlog.dev.plain_traceback
    )
    as_json: list[Any] = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=[structlog.stdlib.add_logger_name, *stamps],
            processors=[
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                *([_printable, console] if readable else as_json),
            ],
        )
    )
    logging.basicConfig(handlers=[handler], level=settings.level.upper(), force=True)
    logging.captureWarnings(True)
    # urllib3 names the proxy at debug level. APScheduler warns of each run that a busy machine delays.
    logging.getLogger("urllib3").setLevel(logging.ERROR)
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
    # kafka-python reports every attempt to reconnect. The daemon logs each outage once, with its cause.
    kafka = logging.getLogger("kafka")
    kafka.propagate = settings.level == "debug"
    kafka.addHandler(logging.NullHandler())


def _printable(_logger: Any, _level: str, event: Any) -> Any:
    """Text from a message must not start a line of its own, or drive the terminal."""
    return {
        key: ascii(value) if isinstance(value, str) and not value.isprintable() else value
        for key, value in event.items()
    }
