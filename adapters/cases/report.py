"""What was read from a case, which defaults stood in, what was ignored, and what looks or is wrong."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adapters.limits import CASE_FAULTS
from optimizer.errors import DataError, FormatError
from optimizer.model.arrays import Bools

_SHOWN = 5


@dataclass(frozen=True)
class Note:
    message: str
    items: tuple[str, ...] = ()  # equipment ids or names; none when the note is about the whole case

    def __str__(self) -> str:
        if not self.items:
            return self.message
        more = f" and {len(self.items) - _SHOWN:,} more" if len(self.items) > _SHOWN else ""
        return f"{self.message}: {', '.join(self.items[:_SHOWN])}{more}"


@dataclass(frozen=True)
class CaseReport:
    format: str
    files: tuple[str, ...]
    read: dict[str, int]
    defaults: tuple[Note, ...]
    suspect: tuple[Note, ...]
    ignored: tuple[Note, ...]

    @property
    def notes(self) -> dict[str, tuple[Note, ...]]:
        return {"defaults": self.defaults, "suspect": self.suspect, "ignored": self.ignored}

    def to_json(self) -> dict[str, Any]:
        return {"format": self.format, "files": list(self.files), "read": self.read} | {
            kind: [{"message": note.message, "items": list(note.items)} for note in notes]
            for kind, notes in self.notes.items()
        }


class Notes:
    """Gathers the items that share a message into one note."""

    def __init__(self) -> None:
        self._items: dict[str, dict[str, None]] = {}

    def add(self, message: str, *items: str) -> None:
        self._items.setdefault(message, {}).update(dict.fromkeys(items))

    def add_where(self, message: str, labels: Sequence[str], chosen: Bools) -> None:
        self.add_any(message, (labels[row] for row in np.flatnonzero(chosen).tolist()))

    def add_any(self, message: str, items: Iterable[str]) -> None:
        if found := tuple(items):
            self.add(message, *found)

    def gathered(self) -> tuple[Note, ...]:
        return tuple(Note(message, tuple(items)) for message, items in self._items.items())


@dataclass
class Findings:
    """A report in the making. Reading goes on past a fault, so that one run finds them all."""

    gic_only: bool = False  # no plan will be made, so operating limits play no part
    format: str = ""
    read: dict[str, int] = field(default_factory=dict)
    defaults: Notes = field(default_factory=Notes)
    suspect: Notes = field(default_factory=Notes)
    ignored: Notes = field(default_factory=Notes)
    faults: dict[str, DataError] = field(default_factory=dict)  # by message, so that each counts once
    _first_on_line: dict[tuple[str | None, int | None], DataError] = field(default_factory=dict)

    def add_fault(self, fault: DataError, *, derived: bool = False) -> None:
        """A `derived` fault follows from several values, so an earlier fault on its line may explain it."""
        earlier = self._first_on_line.setdefault((fault.file, fault.line), fault)
        if earlier is fault or not fault.line or not (derived or isinstance(earlier, FormatError)):
            self.faults.setdefault(str(fault), fault)
        if len(self.faults) >= CASE_FAULTS:
            raise FormatError(f"reading stopped after {CASE_FAULTS:,} faults", file=fault.file)

    def count(self, what: str, number: int = 1) -> None:
        if number:
            self.read[what] = self.read.get(what, 0) + int(number)
