"""The thread that holds this instance's place in the group, and publishes only while that place is first."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue

from adapters.bus.interface import AccessDeniedError, Bus, BusError, Membership, NewRecord
from adapters.messages.advisory import CONTENT_TYPE, Advisory
from daemon.config.kafka import KafkaSection
from daemon.service.transport.backoff import Backoff

_POLL_SECONDS = 1.0
_HEADERS = (("content-type", CONTENT_TYPE.encode()),)


@dataclass(frozen=True)
class Leading:
    leads: bool


@dataclass(frozen=True)
class Attempted:
    advisory: Advisory
    sent: bool  # if not, the broker may still hold it


class Leadership:
    """`fit` says whether this instance could advise. One that could not leaves the lead to another."""

    def __init__(
        self,
        bus: Bus,
        settings: KafkaSection,
        fit: Callable[[], bool],
        post: Callable[[Leading | Attempted], None],
    ) -> None:
        self._bus, self._fit, self._post = bus, fit, post
        self._group, self._topic = settings.group, settings.topics.advisories
        self._outbox: SimpleQueue[Advisory | None] = SimpleQueue()
        self._leads = self._entitled = False
        self.fault: str | None = None  # the access right whose lack keeps this instance from leading

    def publish(self, advisory: Advisory) -> None:
        """One attempt, answered by an `Attempted`. A failed one also ends the lead until the next `Leading`,
        so that the loop catches up with whatever another leader has said before it tries again.
        """
        self._outbox.put(advisory)

    def wake(self) -> None:
        self._outbox.put(None)

    def run(self, stop: threading.Event) -> None:
        membership = self._bus.membership(self._group, self._topic)
        leading, publishing = Backoff("leading"), Backoff("publishing")
        try:
            while not (stop.is_set() and self._outbox.empty()):
                try:
                    with suppress(Empty):
                        if advisory := self._outbox.get(timeout=_POLL_SECONDS):
                            self._attempt(advisory, membership)
                            publishing.ended()
                except BusError as error:
                    self._note_denial(error, membership)
                    stop.wait(publishing.failed(error))
                try:
                    if not self._entitled:
                        self._try_rights()
                    if self._fit() and not stop.is_set():
                        self._report(membership.poll())
                        self.fault = None
                        leading.ended()
                    else:
                        self._report(False)
                        membership.close()
                except BusError as error:
                    self._report(False)
                    self._note_denial(error, membership)
                    stop.wait(leading.failed(error))
        finally:
            membership.close()

    def _try_rights(self) -> None:
        """An instance that could not publish must not hold the lead, nor pass for a standby."""
        if self._bus.describe(self._topic) is not None:  # else the intake has yet to make it
            self._bus.try_right("Read", self._topic)
            self._bus.try_right("Write", self._topic)
            self._entitled = True

    def _note_denial(self, error: BusError, membership: Membership) -> None:
        if isinstance(error, AccessDeniedError):
            self._entitled, self.fault = False, str(error)
            membership.close()

    def _attempt(self, advisory: Advisory, membership: Membership) -> None:
        sent = False
        try:
            # One key keeps the advisories in one partition, and so in order.
            message = NewRecord(advisory.to_bytes(), advisory.source.encode(), _HEADERS)
            if self._leads and membership.confirm():
                self._bus.send(self._topic, message)
                sent = True
        finally:
            if not sent:
                self._report(False)
            self._post(Attempted(advisory, sent))

    def _report(self, leads: bool) -> None:
        if leads != self._leads:
            self._leads = leads
            self._post(Leading(leads))
