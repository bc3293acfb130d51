"""When to look at the inputs: after a burst has settled, after a failure's back-off, and now and then."""

from datetime import datetime, timedelta

_LONGEST_BURST = 10  # settling times, so that messages that never pause do not put a solve off
_IDLE_LOOK = timedelta(seconds=1)  # with no message, only time can change anything
_LONGEST_BACK_OFF_SECONDS = 60  # a storm's field changes by the minute


class Pacing:
    def __init__(self, settle_seconds: float) -> None:
        self._settle = timedelta(seconds=settle_seconds)
        self._burst: tuple[datetime, datetime] | None = None  # its first and last message
        self._pressing = False
        self._looked: datetime | None = None
        self._failures = 0
        self._failed: datetime | None = None

    def note(self, now: datetime, *, pressing: bool) -> None:
        """A steady stream of readings must not keep a new field or a trip waiting."""
        if pressing or not self._pressing:
            self._burst = (self._burst[0] if self._burst else now, now)
            self._pressing = pressing

    def failed(self, now: datetime) -> None:
        self._failures, self._failed, self._looked = self._failures + 1, now, None

    def look_again(self, *, succeeded: bool) -> None:
        self._looked = None
        if succeeded:
            self._failures, self._failed = 0, None

    def due(self, now: datetime) -> datetime:
        """A time that the clock has been set back past is not waited for."""
        due = now
        if self._burst is not None:
            first, last = self._burst
            if last <= now:
                due = min(last + self._settle, first + _LONGEST_BURST * self._settle)
        elif self._looked is not None and self._looked <= now:
            due = self._looked + _IDLE_LOOK
        if self._failed is not None and self._failed <= now:
            back_off_seconds = min(2 ** min(self._failures - 1, 10), _LONGEST_BACK_OFF_SECONDS)
            due = max(due, self._failed + timedelta(seconds=back_off_seconds))
        return due

    def looks(self, now: datetime) -> bool:
        if now < self.due(now):
            return False
        self._burst, self._pressing, self._looked = None, False, now
        return True
