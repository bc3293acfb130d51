"""What the state topic has said, kept so that compaction cannot change it unnoticed.

Compaction keeps each key's last record, which need not be its newest or a sound one. Two things make up
for that. The newest update of each value is kept here for the checkpoint, so a restart need not read old
records at all. And where records were removed unseen, equipment is put in doubt unless the survivor is
at least as new as anything that it can have replaced.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from adapters.bus.interface import Offsets, Record
from adapters.messages.advice import AdvisoryData
from adapters.messages.state import StateMessage, StateUpdate
from adapters.messages.wire import read_json
from optimizer.errors import InputError
from optimizer.model.grid import Grid
from optimizer.model.state import GridState

# An update that reached the bridge this soon after its source time counts as the newest there was.
_PROMPT = timedelta(seconds=1)
# What a record must give to stand alone. Doubt with no value is about the first.
_ESSENTIAL = {
    "branch": ("status",),
    "bus": ("load_mw", "load_mvar"),
    "gen": ("p_mw", "in_service"),
    "shunt": ("mvar",),
}
_NEUTRAL = "neutral_gic_a"
_EQUIPMENT_ID = re.compile(r"\s*(bus|branch|gen|shunt):", re.IGNORECASE)

_Value = tuple[datetime, str | float | bool | None]  # None in a doubt that gives no value


@dataclass
class _Removal:
    """The latest place in a partition where records were removed unseen."""

    end: int  # the offset of the record after it
    newest: datetime  # no removed record had a later source time
    survivors_end: int | None = None  # records from here on came after the removal
    all_doubted: bool = False


class StateHistory:
    """`last_advice` gives the newest advisory, whose author may have read what has since been removed."""

    def __init__(self, grid: Grid, future: timedelta, last_advice: Callable[[], AdvisoryData | None]) -> None:
        self._grid, self._future, self._last_advice = grid, future, last_advice
        self._case = GridState.of_case(grid)
        self._good: dict[str, dict[str, _Value]] = {}  # by equipment and the value's name
        self._doubts: dict[str, dict[str, _Value]] = {}
        self._gaps: dict[int, _Removal] = {}
        self._stamps: dict[int, datetime] = {}  # the latest record timestamp, by partition
        self._advice: AdvisoryData | None = None

    def take(self, record: Record, message: StateMessage | None, now: datetime) -> list[StateUpdate]:
        """`message` is None for a tombstone or a refused record. Returns the doubt that removals cast."""
        partition, latest = record.partition, now + self._future
        self._stamps[partition] = stamp = max(record.timestamp, self._stamps.get(partition, record.timestamp))
        self.restore(update for update in (message.updates if message else ()) if update.time <= latest)
        key = record.key.decode(errors="replace") if record.key else ""
        if record.value is None:
            self._forget(self._known([key]))
        if record.gap:
            if not self._gaps:
                self._advice = self._last_advice()
            self._gaps[partition] = _Removal(record.offset, min(stamp, now) - _PROMPT)
        gap = self._gaps.get(partition)
        if gap is None or (gap.survivors_end is not None and record.offset >= gap.survivors_end):
            return []
        named = None if record.gap == "deleted" else self._named_by(key, record.value, message)
        if named is None:
            named, gap.all_doubted = [] if gap.all_doubted else self._all_equipment(), True
        doubts = [update for equipment in named for update in self._doubt(equipment, record, gap)]
        self.restore(doubts)
        return doubts

    def restore(self, updates: Iterable[StateUpdate]) -> None:
        """For each value the newest source time wins, by the same rules as in the advisor."""
        for update in updates:
            equipment, time, doubtful = update.equipment, update.time, update.doubtful
            good, doubts = self._good.setdefault(equipment, {}), self._doubts.setdefault(equipment, {})
            values: dict[str, Any] = update.values or {self._essential(equipment)[0]: None}
            for name, value in values.items():
                if name in good and time < good[name][0]:
                    continue
                is_newest = name not in doubts or time >= doubts[name][0]
                if not doubtful:
                    good[name] = (time, value)
                    if is_newest:
                        doubts.pop(name, None)
                elif is_newest:
                    doubts[name] = (time, value)

    def note_ends(self, ends: Offsets, read_to: Offsets) -> None:
        """The state topic's end offsets, just asked for, and how far it has been read."""
        for place, end in ends.items():
            if gap := self._gaps.get(place[1]):
                gap.survivors_end = end if gap.survivors_end is None else gap.survivors_end
                if read_to.get(place, 0) >= gap.survivors_end:
                    del self._gaps[place[1]]

    @property
    def is_settled(self) -> bool:
        """Whether every record that may have replaced an unseen one has been judged."""
        return not self._gaps

    def updates(self) -> list[dict[str, Any]]:
        """State updates, as on the topic, that add up to all that has been taken."""
        entries: dict[tuple[object, ...], dict[str, Any]] = {}
        for quality, values in (("good", self._good), ("suspect", self._doubts)):
            for equipment, named in values.items():
                for name, (time, value) in named.items():
                    blank = {"equipment": equipment, "time": time, "quality": quality}
                    entry = entries.setdefault((quality, equipment, time, value is None), blank)
                    if value is not None:
                        entry[name] = value
        return list(entries.values())

    def _forget(self, equipment: Iterable[str]) -> None:
        """A tombstone leaves the last values in doubt."""
        for item in equipment:
            good, doubts = self._good.get(item, {}), self._doubts.get(item, {})
            good.pop(_NEUTRAL, None)
            doubts.pop(_NEUTRAL, None)
            self._doubts[item] = good | doubts

    def _named_by(self, key: str, value: bytes | None, message: StateMessage | None) -> list[str] | None:
        """The equipment that earlier records with this key were about, or None if it could be any."""
        keyed = self._known([key])
        if message and not message.refused:
            return list(dict.fromkeys([*keyed, *(update.equipment for update in message.updates)]))
        if _EQUIPMENT_ID.match(key):
            return keyed
        try:
            content = read_json(value or b"", "state")
            names = [entry["equipment"] for entry in (content if isinstance(content, list) else [content])]
            return self._known(names) if names else None
        except (InputError, KeyError, TypeError, AttributeError):
            return None

    def _doubt(self, equipment: str, record: Record, gap: _Removal) -> list[StateUpdate]:
        good, names = self._good.get(equipment, {}), self._essential(equipment)
        # A source time after the record's own was refused as lying in the future, when it was new.
        latest = self._stamps[record.partition] + self._future
        if all(name in good and gap.newest <= good[name][0] <= latest for name in names):
            return []
        time = max([gap.newest, *(good[name][0] for name in names if name in good)])
        doubt = StateUpdate(equipment=equipment, time=time, quality="suspect")
        advised = self._as_advised(equipment, record.partition, gap)
        if not advised:
            return [doubt]
        held = self._values(self._case, equipment) | {name: good[name][1] for name in names if name in good}
        if held == advised:
            return []
        return [StateUpdate.model_validate({"equipment": equipment, "time": time, **advised}), doubt]

    def _as_advised(self, equipment: str, partition: int, gap: _Removal) -> dict[str, Any]:
        """The values in the last advisory, if its author trusted them and had read all of the gap."""
        advice = self._advice
        if advice is None or equipment in advice.doubtful:
            return {}
        read_to = {each.partition: each.offset + 1 for each in advice.inputs.state.offsets}
        state, case = advice.starting_state, self._case
        sizes = [
            len(getattr(state, name)) == len(getattr(case, name)) for name in ("closed", "load_mw", "p_mw")
        ]
        return self._values(state, equipment) if all(sizes) and read_to.get(partition, 0) >= gap.end else {}

    def _values(self, state: Any, equipment: str) -> dict[str, Any]:
        kind, row = self._grid.find(equipment)
        if kind == "branch":
            return {"status": "closed" if state.closed[row] else "open"}
        if kind == "gen":
            return {"p_mw": float(state.p_mw[row]), "in_service": bool(state.in_service[row])}
        if kind == "bus":
            return {"load_mw": float(state.load_mw[row]), "load_mvar": float(state.load_mvar[row])}
        return {}

    def _essential(self, equipment: str) -> tuple[str, ...]:
        return _ESSENTIAL[self._grid.find(equipment)[0]]

    def _all_equipment(self) -> list[str]:
        grid = self._grid
        loads = [bus for bus, load_mw in zip(grid.bus_ids, self._case.load_mw, strict=True) if load_mw]
        return [*grid.branch_ids, *grid.generator_ids, *loads]

    def _known(self, names: Iterable[str]) -> list[str]:
        known = []
        for name in names:
            try:
                known.append(self._grid.canonical_id(name))
            except InputError:
                continue
        return known
