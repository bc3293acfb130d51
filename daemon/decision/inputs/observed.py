"""Observed fields, and the peaks among them that must still be planned for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np

from daemon.decision.settings import AdviceSettings
from optimizer.model.arrays import Floats
from optimizer.model.field import Field

SLIGHT = 0.25
"""GIC under this share of a transformer's cutoff is no reason, by itself, to plan for one more field."""

_SLOTS_PER_QUIET_TIME = 48  # a peak is then held about 2% longer than the quiet time, at most
_MOST_PEAKS = 3  # each one adds a power flow at every bearing to each check of a list


@dataclass(frozen=True, eq=False)
class Sample:
    time: datetime
    field: Field  # as it is planned for: with the margin, and free to turn
    source: str | None = None


class Observed:
    """The worst sample of each slot of source time. Arrival order makes no difference to what is held."""

    def __init__(self, settings: AdviceSettings) -> None:
        self._quiet = timedelta(seconds=settings.quiet_seconds)
        self._gap = timedelta(seconds=settings.field_stale_seconds)
        self._width = min(settings.quiet_seconds / _SLOTS_PER_QUIET_TIME, settings.field_stale_seconds)
        self._tolerance = settings.field_change
        self._peaks: dict[int, tuple[float, Sample, datetime]] = {}  # severity, sample, the slot's last time
        self._watched: dict[int, tuple[datetime, datetime]] = {}  # the first and last time in each slot
        self.watched_until: datetime | None = None

    def take(self, sample: Sample, severity: float) -> None:
        slot = self._slot(sample.time)
        worst, peak, last = self._peaks.get(slot, (severity, sample, sample.time))
        if (severity, sample.time) > (worst, peak.time):
            worst, peak = severity, sample
        self._peaks[slot] = (worst, peak, max(last, sample.time))
        oldest = self._slot(sample.time - self._quiet - self._gap)
        for slots in (self._peaks, self._watched):
            for old in [key for key in slots if key < oldest]:
                del slots[old]

    def watch(self, time: datetime) -> None:
        """The field at this time is known well enough that no storm could have hidden in it."""
        first, last = self._watched.get(slot := self._slot(time), (time, time))
        self._watched[slot] = (min(first, time), max(last, time))
        self.watched_until = max(time, self.watched_until or time)

    @property
    def unbroken(self) -> bool:
        """Whether a whole quiet time has been watched. A storm could hide in a gap."""
        if self.watched_until is None or not self._watched:
            return False
        start = self.watched_until - self._quiet
        spans = sorted(self._watched.values())
        return spans[0][0] <= start and all(
            later - earlier <= self._gap for (_, earlier), (later, _) in pairwise(spans) if later > start
        )

    def held(
        self,
        present: Sequence[Sample],
        carried: Sequence[Sample],
        stress: Callable[[Sequence[Field]], Floats],
    ) -> list[Sample]:
        """The few samples that between them cover the quiet time, the worst first.

        `present` are each source's newest. `carried` are those behind the advice in force, which outlast
        their quiet time if it had a gap. `stress` gives each field's GIC as a row of shares of the cutoffs.
        """
        if self.watched_until is None:  # the quiet time has yet to start
            start = datetime.min.replace(tzinfo=UTC)
        else:
            start = self.watched_until - self._quiet
        peaks = [peak for _, (_, peak, last) in sorted(self._peaks.items(), reverse=True) if last > start]
        if not (present or peaks):
            return list(carried)
        unbroken = self.unbroken
        samples = [*present, *peaks, *(old for old in carried if old.time > start or not unbroken)]
        shares = stress([sample.field for sample in samples])
        chosen = [int(shares.max(axis=1, initial=0).argmax())]
        while True:
            covered = np.maximum(shares[chosen].max(axis=0) * (1 + self._tolerance), SLIGHT)
            excess = (shares - covered).max(axis=1, initial=0)
            if len(chosen) == _MOST_PEAKS or not excess.any():
                chosen += [row for row in range(len(present)) if excess[row]]
                return [samples[row] for row in chosen]
            chosen.append(int(excess.argmax()))

    def _slot(self, time: datetime) -> int:
        return int(time.timestamp() // self._width)
