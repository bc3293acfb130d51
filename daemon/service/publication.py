"""Keeps the advisor's memory and the advisories topic in step, through outages and changes of leader."""

from collections.abc import Callable
from datetime import datetime

import structlog

from adapters.messages.advisory import Advisory
from daemon.decision.advisor import Advisor

RECENT_ADVISORIES = 20
_RECENT_BUSES = 8000  # summed over the advisories kept, since each holds several operating points

log = structlog.get_logger()


class Publication:
    """While an advisory is unsent no other is made, so each supersedes one that consumers have seen."""

    def __init__(self, advisor: Advisor, buses: int, on_published: Callable[[Advisory], None]) -> None:
        self._advisor = advisor
        self._on_published = on_published
        self._kept = min(max(_RECENT_BUSES // buses, 3), RECENT_ADVISORIES)
        self.recent: tuple[Advisory, ...] = ()  # on the topic, newest first
        self.unsent: Advisory | None = None
        self._attempts = 0
        self._in_flight = False
        self._buried = False  # the topic ends in an advisory that is not the newest

    def made(self, advisory: Advisory) -> None:
        self.unsent, self._attempts = advisory, 0

    def next_to_send(self, now: datetime, *, active: bool) -> Advisory | None:
        if self._in_flight:
            return None
        if self.unsent is not None and not self._still_stands(self.unsent, now):
            self._retract("it no longer holds")
        if not active:
            self._attempts += 1  # it has waited, so look at it again before it goes
            return None
        advisory = self.unsent or (self.recent[0] if self._buried else None)
        self._in_flight = advisory is not None
        return advisory

    def attempted(self, advisory: Advisory, *, sent: bool) -> None:
        self._in_flight = False
        self._attempts += 1
        if sent:
            self.seen(advisory)

    def seen(self, advisory: Advisory) -> bool:
        """An advisory is on the topic. Returns whether it is another leader's, and now the newest."""
        known = any(advisory.id == other.id for other in self.recent)
        own = self.unsent is not None and advisory.id == self.unsent.id
        if not known:
            ordered = sorted((advisory, *self.recent), key=lambda a: (a.data.sequence, a.time), reverse=True)
            self.recent = tuple(ordered[: self._kept])
        newest = advisory.id == self.recent[0].id
        # A leader that was deposed between asking and sending has written over its successor.
        self._buried = not newest and (self._buried or not known)
        if own:
            self.unsent = None
            self._on_published(advisory)
        elif newest and not known:
            if self.unsent is not None:
                self._retract("another instance has advised since")
            self._advisor.recall(advisory)
            return True
        return False

    def _still_stands(self, advisory: Advisory, now: datetime) -> bool:
        if now >= advisory.data.valid_until or not self._advisor.is_current(advisory):
            return False
        return not self._attempts or self._advisor.status(now).phase == advisory.data.phase

    def _retract(self, cause: str) -> None:
        assert self.unsent is not None
        log.warning("advisory_withdrawn_unsent", id=self.unsent.id, cause=cause)
        self.unsent = None
        self._advisor.retract(self.recent[0] if self.recent else None)
