"""Requests to a Kafka cluster: which broker leads what, and what an error code means for this user."""

import threading
import time
from collections.abc import Iterable
from concurrent.futures import Future, as_completed
from contextlib import suppress
from typing import Any

from adapters.bus import connection
from adapters.bus.connection import Connection, Link, kafka
from adapters.bus.interface import AccessDeniedError, BusError

_protocol = kafka.protocol.metadata
RETRY_SECONDS = 0.25
_BROKERS_ASKED = 3  # for metadata, beside the bootstrap servers: the first to answer is believed
_LATENESS_SECONDS = 0.5  # a link reports its own time-out, which says more than the caller's would


def timeout_seconds() -> float:
    return connection.TIMEOUT_MS / 1000


def address_of(broker: Any) -> str:
    return f"[{broker.host}]:{broker.port}" if ":" in broker.host else f"{broker.host}:{broker.port}"


def error_of(code: int, right: str, kind: str, name: str, detail: str | None = None) -> BusError | None:
    """What an error code says of an attempt that needs `right` on the topic or group `name`."""
    error = kafka.errors.for_code(code)
    if error is kafka.errors.NoError:
        return None
    if issubclass(error, kafka.errors.AuthorizationError):
        return AccessDeniedError(
            f"this user lacks the {right} right on the {kind} {name}; grant it with "
            f"`kafka-acls.sh --add --allow-principal User:NAME --operation {right} --{kind} {name}`"
        )
    if error is kafka.errors.UnknownTopicOrPartitionError:
        return BusError(f"the topic {name} does not exist")
    return BusError(f"the {kind} {name}: {error.__name__}" + (f": {detail}" if detail else ""))


def response_of(answer: Future[Any], seconds: float) -> Any:
    try:
        return answer.result(seconds + _LATENESS_SECONDS)
    except TimeoutError:
        raise BusError("a broker gave no answer in time") from None


class Cluster:
    """Safe to share between threads. After `close` it connects again on the next request."""

    def __init__(self, settings: Connection) -> None:
        self._settings = settings
        self._lock = threading.Lock()
        self._links: dict[tuple[str, bool], Link] = {}
        self.brokers: dict[int, str] = {}  # addresses by id, from the last metadata
        self.responsive = ""  # the address that gave it

    def link(self, address: str, *, slow: bool = False) -> Link:
        """A broker answers a connection's requests in turn, so those that it may hold have their own."""
        with self._lock:
            if (address, slow) not in self._links:
                self._links[address, slow] = Link(self._settings, address)
            return self._links[address, slow]

    def call(self, address: str, request: Any, seconds: float | None = None, *, slow: bool = False) -> Any:
        seconds = seconds or timeout_seconds()
        return response_of(self.link(address, slow=slow).ask(request, seconds), seconds)

    def metadata(self, topics: Iterable[str]) -> Any:
        """Asks several servers at once. Those that failed before are among them, to see when they return."""
        known = list(self.brokers.values())
        failed = [address for address in known if self.link(address).error]
        addresses = dict.fromkeys(
            [*self._settings.bootstrap_servers.split(","), *known[:_BROKERS_ASKED], *failed]
        )
        wanted = [_protocol.MetadataRequest.MetadataRequestTopic(name=topic) for topic in topics]
        answers = {}
        for address in addresses:
            request = _protocol.MetadataRequest(topics=wanted, allow_auto_topic_creation=False)
            answers[self.link(address).ask(request, timeout_seconds())] = address
        causes = {address: f"{address}: no answer in time" for address in addresses}
        with suppress(TimeoutError):
            for answer in as_completed(answers, timeout_seconds() + _LATENESS_SECONDS):
                if error := answer.exception():
                    causes[answers[answer]] = str(error)
                elif brokers := answer.result().brokers:
                    self.brokers = {broker.node_id: address_of(broker) for broker in brokers}
                    self.responsive = answers[answer]
                    return answer.result()
        raise BusError(f"cannot connect to Kafka at {'; '.join(causes.values())}")

    def topic(self, name: str, right: str) -> Any:
        """A topic's metadata. Any right on a topic lets a user see it; `right` is the one to ask for."""
        (topic,) = self.metadata([name]).topics
        if error := error_of(topic.error_code, right, "topic", name):
            raise error
        return topic

    def coordinator(self, group: str) -> str:
        """A new cluster has none until a moment after it is first asked."""
        deadline = time.monotonic() + timeout_seconds()
        while True:
            self.metadata([])
            request = _protocol.FindCoordinatorRequest(key=group, key_type=0, max_version=3)
            response = self.call(self.responsive, request)
            error = error_of(response.error_code, "Read", "group", group)
            if error is None:
                return address_of(response)
            if isinstance(error, AccessDeniedError) or time.monotonic() > deadline:
                raise error
            time.sleep(RETRY_SECONDS)

    def close(self) -> None:
        with self._lock:
            links, self._links = self._links, {}
        for link in links.values():
            link.close()
