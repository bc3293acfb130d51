"""The checkpoint: the SCADA state and how far the state topic had been read, kept on a topic of its own."""

import hashlib
import threading
import time
from datetime import UTC, datetime
from typing import Any, Literal

import structlog
from pydantic import Field
from pydantic_core import to_json

from adapters.bus.interface import AccessDeniedError, Bookmark, Bus, BusError, NewRecord, Start, read_to_end
from adapters.limits import JSON_FILE_BYTES
from adapters.messages.state import StateUpdate, parse_state
from adapters.messages.wire import Message, Time, format_time, read_json, validated
from daemon.config.kafka import Topics
from daemon.service.transport.backoff import Backoff
from daemon.service.transport.state_history import StateHistory
from optimizer.errors import InputError
from optimizer.model.grid import Grid

_KEY = b"state"
_INTERVAL_SECONDS = 10.0  # a restart reads this much SCADA again
_STOP_SECONDS = 1.5
_TRIED = 3  # of the last records, in case one is someone else's

log = structlog.get_logger()


class Checkpoint(Message):
    version: Literal[1] = Field(1, alias="schema")
    time: Time
    topic_id: str  # of the state topic
    offsets: dict[int, int]  # by partition, the next to read
    equipment: str  # a digest of the grid's ids: records about equipment that it lacked were refused
    sequence: int  # the highest of any advisory seen
    state: list[dict[str, Any]]  # updates as on the state topic

    def updates(self, grid: Grid) -> tuple[StateUpdate, ...]:
        """Raises `InputError` if they are about another grid altogether."""
        return parse_state(to_json(self.state), grid, source="checkpoint").updates if self.state else ()


def equipment_digest(grid: Grid) -> str:
    ids = (grid.bus_ids, grid.branch_ids, grid.generator_ids, grid.shunt_ids, grid.transformer_ids)
    return hashlib.sha256(to_json(ids)).hexdigest()[:16]


class Checkpoints:
    """Any instance that has caught up may write one. The daemon runs without them, if more slowly."""

    def __init__(self, bus: Bus, topics: Topics, grid: Grid, history: StateHistory) -> None:
        self._bus, self._topic, self._state_topic = bus, topics.checkpoint, topics.state
        self._grid, self._history, self._equipment = grid, history, equipment_digest(grid)
        self._saved: tuple[Bookmark, int] | None = None
        self._due = 0.0
        self.sequence = 0
        self._sender = threading.Thread()
        self._backoff = Backoff("saving the checkpoint")

    def recover(self) -> tuple[tuple[StateUpdate, ...], dict[int, int]]:
        """The state that was saved, and the offsets of the state topic from which to go on."""
        if (checkpoint := self._newest()) is None:
            return (), {}
        self.sequence = checkpoint.sequence
        try:
            topic = self._bus.describe(self._state_topic)
            if topic is None or topic.id != checkpoint.topic_id:
                raise InputError("the state topic has been made afresh since")
            updates = checkpoint.updates(self._grid)
        except (AccessDeniedError, InputError) as error:
            log.warning("checkpoint_ignored", cause=str(error))
            return (), {}
        self._history.restore(updates)
        offsets = checkpoint.offsets if checkpoint.equipment == self._equipment else {}
        log.info("checkpoint_restored", time=format_time(checkpoint.time), offsets=offsets)
        return updates, offsets

    def save_if_due(self, bookmark: Bookmark) -> None:
        """The history must hold just the records before the bookmark. It is sent from a thread of its own."""
        if time.monotonic() < self._due or self._sender.is_alive() or not self._history.is_settled:
            return
        if self._saved == (bookmark, self.sequence) or not (self.sequence or any(bookmark.offsets.values())):
            return
        self._due = time.monotonic() + _INTERVAL_SECONDS
        checkpoint = Checkpoint(
            time=datetime.now(UTC),
            topic_id=bookmark.topic_id,
            offsets=dict(bookmark.offsets),
            equipment=self._equipment,
            sequence=self.sequence,
            state=self._history.updates(),
        )
        self._sender = threading.Thread(target=self._send, args=[checkpoint, bookmark], daemon=True)
        self._sender.start()

    def save_last(self, bookmark: Bookmark) -> None:
        self._wait()
        self._due = 0.0
        self.save_if_due(bookmark)
        self._wait()

    def _wait(self) -> None:
        if self._sender.is_alive():
            self._sender.join(_STOP_SECONDS)

    def _newest(self) -> Checkpoint | None:
        found = []
        try:
            records = read_to_end(self._bus, self._topic, Start(last=_TRIED))
        except BusError as error:
            log.warning("checkpoint_unavailable", cause=str(error))
            return None
        for record in records:
            try:
                content = read_json(record.value or b"", "checkpoint", limit_bytes=JSON_FILE_BYTES)
                found.append(validated(Checkpoint, content, "checkpoint"))
            except InputError as error:
                log.warning("checkpoint_ignored", offset=record.offset, cause=str(error))
        return max(found, key=lambda checkpoint: checkpoint.time, default=None)

    def _send(self, checkpoint: Checkpoint, bookmark: Bookmark) -> None:
        try:
            self._bus.send(self._topic, NewRecord(checkpoint.to_bytes(), _KEY))
            self._saved = (bookmark, checkpoint.sequence)
            self._backoff.ended()
        except BusError as error:
            self._backoff.failed(error)
