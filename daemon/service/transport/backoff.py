"""Backing off from a broker that fails, and logging that once."""

import structlog

from adapters.bus.interface import BusError

_FIRST_WAIT_SECONDS = 0.25
_LONGEST_WAIT_SECONDS = 5.0

log = structlog.get_logger()


class Backoff:
    def __init__(self, activity: str) -> None:
        self._activity = activity
        self._cause: str | None = None
        self._wait_seconds = _FIRST_WAIT_SECONDS

    def failed(self, error: BusError) -> float:
        """How long to wait before trying again."""
        if str(error) != self._cause:
            log.warning("broker_failed", activity=self._activity, cause=str(error))
        self._cause = str(error)
        self._wait_seconds = min(2 * self._wait_seconds, _LONGEST_WAIT_SECONDS)
        return self._wait_seconds

    def ended(self) -> None:
        if self._cause is not None:
            log.info("broker_recovered", activity=self._activity)
        self._cause, self._wait_seconds = None, _FIRST_WAIT_SECONDS
