"""Making kafka-python's clients, and turning their failures into `BusError`."""

import gc
import logging
import ssl
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from adapters.bus.interface import BusError

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # about the package's own internals
    import kafka as kafka  # the other modules take it from here

TIMEOUT_MS = 5000

# At debug level the library logs its whole configuration, password included.
logging.getLogger("kafka").setLevel(logging.WARNING)


@dataclass(frozen=True)
class Connection:
    bootstrap_servers: str
    tls: ssl.SSLContext | None = None
    sasl_mechanism: str | None = None
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)
    failover_seconds: float = 10.0

    def open(self, kind: str, **options: object) -> Any:
        """A connected `KafkaConsumer`, `KafkaProducer` or `KafkaAdminClient`."""
        protocol = "SSL" if self.tls else "PLAINTEXT"
        settings = {
            "bootstrap_servers": self.bootstrap_servers.split(","),
            "client_id": "stormswitch",
            "security_protocol": f"SASL_{protocol}" if self.sasl_mechanism else protocol,
            "ssl_context": self.tls,
            "sasl_mechanism": self.sasl_mechanism,
            "sasl_plain_username": self.sasl_username,
            "sasl_plain_password": self.sasl_password,
            "bootstrap_timeout_ms": TIMEOUT_MS,
            "request_timeout_ms": 3 * TIMEOUT_MS,
            "reconnect_backoff_max_ms": 1000,
        }
        # The constructors start a network thread and leave it running if they fail. Holding the half-made
        # client lets it be closed, or a long outage would use up the process's threads and files.
        client = object.__new__(getattr(kafka, kind))
        complaints = _Complaints()
        logging.getLogger("kafka.net").addHandler(complaints)
        try:
            client.__init__(**settings | options)
        except Exception as error:
            with suppress(Exception):
                client._client.close()
            gc.collect()  # the library leaves each socket that failed to connect to the collector
            cause = complaints.last or describe(error)
            raise BusError(f"cannot connect to Kafka at {self.bootstrap_servers}: {cause}") from None
        finally:
            logging.getLogger("kafka.net").removeHandler(complaints)
        return client


class _Complaints(logging.Handler):
    """A failed bootstrap raises only a time-out. Its cause (a certificate, a password) is in the log."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.last = ""
        self._others = set(threading.enumerate()) - {threading.current_thread()}

    def emit(self, record: logging.LogRecord) -> None:
        if threading.current_thread() in self._others or not isinstance(record.args, tuple):
            return
        for error in record.args:
            if isinstance(error, Exception) and not (self.last and _is_time_out(error)):
                self.last = describe(error)


def _is_time_out(error: Exception) -> bool:
    return isinstance(error, kafka.errors.KafkaTimeoutError) or "timed out" in str(error).lower()


def describe(error: BaseException) -> str:
    text, kind = str(error), type(error).__name__
    return text if kind in text else f"{kind}: {text}"


@contextmanager
def failing_as(doing: str) -> Iterator[None]:
    """The library raises its own errors, and also `OSError`, `RuntimeError` and its codecs' errors."""
    try:
        yield
    except BusError:
        raise
    except Exception as error:
        raise BusError(f"cannot {doing}: {describe(error)}") from None
