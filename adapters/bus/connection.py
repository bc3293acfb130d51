"""Connections to Kafka's brokers, each step with a deadline. All that works round kafka-python is here.

kafka-python's consumer gives up a whole poll for one partition or record that it cannot read, bootstraps
from one server at a time, and sets no deadline on a TLS handshake. So reading and group membership send
the library's protocol messages over a `Link` to each broker, and the producer is given that deadline.
"""

import logging
import re
import ssl
import threading
import time
import warnings
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Any

from adapters.bus.interface import MOST_RECORD_BYTES, BusError

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # about the package's own internals
    import kafka as kafka  # the other modules take it from here
    import kafka.codec
    import kafka.net
    import kafka.protocol.admin
    import kafka.protocol.consumer
    import kafka.protocol.metadata
    import kafka.protocol.producer
    import kafka.record.util

TIMEOUT_MS = 5000  # for one request: under the 9 s in which a cluster gives up a silent broker
# A broker gives its reason for a refusal and hangs up. The library often reports only the second.
_HUNG_UP = re.compile("socket disconnected|reset by peer|broken pipe|EOF occurred", re.IGNORECASE)
_SECURITY_KEYS = "security_protocol, the client's certificate, sasl_mechanism and the password"

# At debug level the library logs its whole configuration, password included.
logging.getLogger("kafka").setLevel(logging.WARNING)


@dataclass(frozen=True)
class Connection:
    """Where the brokers are, and how to log in."""

    bootstrap_servers: str
    tls: ssl.SSLContext | None = None
    sasl_mechanism: str | None = None
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)
    failover_seconds: float = 10.0

    def options(self) -> dict[str, Any]:
        protocol = "SSL" if self.tls else "PLAINTEXT"
        return {
            "bootstrap_servers": self.bootstrap_servers.split(","),
            "client_id": "stormswitch",
            "security_protocol": f"SASL_{protocol}" if self.sasl_mechanism else protocol,
            "ssl_context": self.tls,
            "sasl_mechanism": self.sasl_mechanism,
            "sasl_plain_username": self.sasl_username,
            "sasl_plain_password": self.sasl_password,
            "request_timeout_ms": TIMEOUT_MS,
            "reconnect_backoff_max_ms": 1000,
        }

    def open(self, kind: str, **options: object) -> Any:
        """One of the library's own clients, such as a `KafkaProducer`, connected."""
        made = []

        def make_client(**settings: object) -> Any:
            made.append(_client(**settings))
            return made[-1]

        settings = self.options() | {"bootstrap_timeout_ms": TIMEOUT_MS, "kafka_client": make_client}
        try:
            return getattr(kafka, kind)(**settings | options)
        except Exception as error:
            for client in made:  # a constructor that fails leaves its sockets open
                client.close()
            raise BusError(
                f"cannot connect to Kafka at {self.bootstrap_servers}: {cause_of(error)}"
            ) from None


class _TimelyConnections(kafka.net.KafkaConnectionManager):  # type: ignore[misc]
    """Closes a connection that is not set up in time, as when a server never answers a TLS handshake."""

    def __init__(self, loop: Any, **settings: object) -> None:
        super().__init__(loop, **settings)
        self.loop = loop
        self.watched: dict[object, Any] = {}

    def get_connection(self, node_id: object, *arguments: object, **options: object) -> Any:
        connection = super().get_connection(node_id, *arguments, **options)
        if self.watched.get(node_id) is not connection:
            self.watched[node_id] = connection
            late = kafka.errors.KafkaConnectionError("the connection was not set up in time")
            self.loop.call_later(
                TIMEOUT_MS / 1000, lambda: connection.close(late) if connection.initializing else None
            )
        return connection


def _client(**settings: object) -> Any:
    selector = kafka.net.NetworkSelector(**settings)
    return kafka.net.KafkaNetClient(selector, _TimelyConnections(selector, **settings))


class Link:
    """One connection to one broker, on a thread of its own so that a silent broker holds up no other."""

    def __init__(self, connection: Connection, address: str) -> None:
        self._options = connection.options() | {
            "bootstrap_servers": [address],
            "receive_message_max_bytes": 4 * MOST_RECORD_BYTES,
        }
        self._address = address
        self._requests: SimpleQueue[tuple[Any, float, Future[Any]] | None] = SimpleQueue()
        self._client: Any = None
        self._socket: Any = None
        self._closed = False
        self.error: BusError | None = None  # of the last request
        threading.Thread(target=self._serve, name=f"kafka {address}", daemon=True).start()

    def ask(self, request: Any, seconds: float) -> Future[Any]:
        """The response, or a `BusError`. Wait with a time-out: looking up a host's name may overrun."""
        answer: Future[Any] = Future()
        self._requests.put((request, time.monotonic() + seconds, answer))
        return answer

    def close(self) -> None:
        self._closed = True
        self._requests.put(None)

    def _serve(self) -> None:
        while work := self._requests.get():
            request, deadline, answer = work
            try:
                response = self._exchange(request, deadline)
            except Exception as error:  # the library raises its own errors, `OSError`, and its codecs' errors
                self._disconnect()
                self.error = BusError(f"{self._address}: {cause_of(error)}")
                answer.set_exception(BusError(*self.error.args))
            else:
                self.error = None
                answer.set_result(response)
        self._disconnect()

    def _exchange(self, request: Any, deadline: float) -> Any:
        if self._client is not None:
            # Brokers close a connection that is idle, or whose login has expired.
            with suppress(kafka.errors.KafkaConnectionError):
                return self._send(request, deadline)
            self._disconnect()
        selector = kafka.net.NetworkSelector()
        manager = kafka.net.KafkaConnectionManager(selector, **self._options)
        self._client = kafka.net.KafkaNetClient(selector, manager)
        (broker,) = manager.cluster.bootstrap_brokers()
        self._socket = manager.get_connection(broker.node_id, refresh_metadata_on_err=False)
        silence = (
            "no answer in time" + " (the TLS handshake or the login did not finish)" * manager.ssl_enabled
        )
        try:
            self._wait(self._socket.init_future, min(deadline, time.monotonic() + TIMEOUT_MS / 1000), silence)
            return self._send(request, deadline)
        except kafka.errors.KafkaConnectionError as error:
            if _HUNG_UP.search(str(error)):
                raise BusError(f"the server hung up; if it is running, check {_SECURITY_KEYS}") from None
            raise

    def _send(self, request: Any, deadline: float) -> Any:
        self._client.poll(timeout_ms=0)  # renews a login that is due
        timeout_ms = 1000 * max(deadline - time.monotonic(), 0) + TIMEOUT_MS  # `_wait` ends it sooner
        return self._wait(self._socket.send_request(request, timeout_ms), deadline, "no answer in time")

    def _wait(self, future: Any, deadline: float, silence: str) -> Any:
        while not future.is_done:
            if self._closed or (seconds := deadline - time.monotonic()) <= 0:
                raise BusError(silence)
            self._client.poll(timeout_ms=1000 * min(seconds, 1), future=future)
        if future.failed():
            raise future.exception
        return future.value

    def _disconnect(self) -> None:
        client, self._client, self._socket = self._client, None, None
        if client is not None:
            with suppress(Exception):
                client.close()


def cause_of(error: BaseException) -> str:
    text, kind = str(error), type(error).__name__
    return text if kind in text or isinstance(error, BusError) else f"{kind}: {text}"
