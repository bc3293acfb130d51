"""Observed fields, and the peaks among them that must still be planned for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from daemon.decision.settings import AdviceSettings
from optimizer.model.arrays import Floats
from optimizer.model.field import Field

SLIGHT = 0.25
"""GIC under this share of a transformer's cutoff is no reason, by itself, to plan for one more field."""

_SLOTS_PER_QUIET_TIME = 48
_MOST_PEAKS = 3


@dataclass(frozen=True, eq=False)
class Sample:
    time: datetime
    field: Field  # as it is planned for: with the margin, and free to turn


@dataclass
class _Slot:
    first: datetime
    last: datetime
    peak: Sample
    severity: float


class Observed:
    """The worst sample of each slot of source time. Arrival order makes no difference to what is held."""

    def __init__(self, settings: AdviceSettings) -> None:
        self._quiet = timedelta(seconds=settings.quiet_seconds)
        self._gap = timedelta(seconds=settings.field_stale_seconds)
        self._width = min(settings.quiet_seconds / _SLOTS_PER_QUIET_TIME, settings.field_stale_seconds)
        self._tolerance = settings.field_change
        self._slots: dict[int, _Slot] = {}
        self.newest: Sample | None = None

    def take(self, sample: Sample, severity: float) -> None:
        time = sample.time
        if self.newest is None or time >= self.newest.time:
            self.newest = sample
        place = int(time.timestamp() // self._width)
        slot = self._slots.setdefault(place, _Slot(time, time, sample, severity))
        slot.first, slot.last = min(slot.first, time), max(slot.last, time)
        if (severity, time) > (slot.severity, slot.peak.time):
            slot.peak, slot.severity = sample, severity
        oldest = self.newest.time - self._quiet - self._gap
        for old in [key for key, kept in self._slots.items() if kept.last < oldest]:
            del self._slots[old]

    @property
    def unbroken(self) -> bool:
        """Whether a whole quiet time has been watched. A storm could hide in a gap."""
        if self.newest is None:
            return False
        start = self.newest.time - self._quiet
        slots = [slot for _, slot in sorted(self._slots.items())]
        return slots[0].first <= start and all(
            later.first - earlier.last <= self._gap
            for earlier, later in pairwise(slots)
            if later.first > start
        )

    def held(self, carried: Sequence[Sample], stress: Callable[[Sequence[Field]], Floats]) -> list[Sample]:
        """The few samples that between them cover the quiet time, the worst first.

        `carried` are those behind the advice in force, which outlast their quiet time if it had a gap.
        `stress` gives, for each field, a row of GIC as shares of the cutoffs.
        """
        if self.newest is None:
            return list(carried)
        start = self.newest.time - self._quiet
        samples = [slot.peak for _, slot in sorted(self._slots.items(), reverse=True) if slot.last > start]
        unbroken = self.unbroken
        samples = [self.newest, *samples, *(old for old in carried if old.time > start or not unbroken)]
        shares = stress([sample.field for sample in samples])
        chosen = [int(shares.max(axis=1, initial=0).argmax())]
        while True:
            covered = np.maximum(shares[chosen].max(axis=0) * (1 + self._tolerance), SLIGHT)
            excess = (shares - covered).max(axis=1, initial=0)
            if len(chosen) == _MOST_PEAKS or not excess.any():
                return [samples[row] for row in chosen + [0] * bool(excess[0])]
            chosen.append(int(excess.argmax()))
