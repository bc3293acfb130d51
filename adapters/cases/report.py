"""What was read from a case, which defaults stood in for missing data, and what looks wrong."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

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

    def to_json(self) -> dict[str, Any]:
        return {
            "format": self.format,
            "files": list(self.files),
            "read": self.read,
            "defaults": [{"message": note.message, "items": list(note.items)} for note in self.defaults],
            "suspect": [{"message": note.message, "items": list(note.items)} for note in self.suspect],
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
    """A report in the making."""

    format: str = ""
    read: dict[str, int] = field(default_factory=dict)
    defaults: Notes = field(default_factory=Notes)
    suspect: Notes = field(default_factory=Notes)

    def count(self, what: str, number: int = 1) -> None:
        if number:
            self.read[what] = self.read.get(what, 0) + int(number)
