"""Everything outside the daemon: NOAA, SCADA and an operator. They meet it only on the topics."""

import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Protocol

from adapters.bus.interface import Bus, BusError, NewRecord, Reader, Start, read_to_end
from adapters.messages.advice import AdvisoryData
from adapters.messages.advisory import parse_advisory
from adapters.messages.noaa_map import map_to_bytes
from adapters.messages.plan.convert import to_plan
from adapters.messages.state import state_to_bytes
from adapters.swpc.outlook import Level
from daemon.config.kafka import Topics
from daemon.demo import storm
from daemon.page.view import View
from daemon.replay.control_room import ControlRoom
from daemon.service.transport.backoff import Backoff
from optimizer.errors import InputError
from optimizer.model.field import Field
from optimizer.model.grid import Grid
from optimizer.model.plan import Plan

_SYNTHETIC = ("stormswitch-synthetic", b"true")
_OPERATOR_SECONDS = 2.5  # long enough to see the steps on the page before they are taken
_PATIENCE_SECONDS = 30.0  # a slow machine stretches an act by up to this, so that no advice is missed
_OUTLOOK_SECONDS = 30.0  # well inside the two minutes for which each outlook stands


def refuse_real_topics(bus: Bus, topics: Topics) -> None:
    """Made-up breaker states must never reach topics that a control room relies on."""
    inputs = topics.specs("state", "field", "outlook")
    missing = bus.ensure_topics(inputs, dry_run=True)
    for name in (topic.name for topic in inputs if topic.name not in missing):
        if any(_SYNTHETIC not in record.headers for record in read_to_end(bus, name, Start(last=1))):
            raise InputError(
                f"--kafka: {name} holds records that no demo sent; give the demo topics of its own, as in "
                "STORMSWITCH_KAFKA__TOPIC_PREFIX=stormswitch-demo"
            )


class Narrator(Protocol):
    def act(self, act: storm.Act, seconds: float) -> None: ...
    def advisory(self, data: AdvisoryData, plan: Plan) -> None: ...
    def operator(self, plan: Plan) -> None: ...


class World:
    def __init__(
        self, grid: Grid, bus: Bus, topics: Topics, view: Callable[[], View], narrator: Narrator
    ) -> None:
        self._grid, self._bus, self._topics, self._view = grid, bus, topics, view
        self._room = ControlRoom(grid, _OPERATOR_SECONDS)
        self._narration = narrator
        self._backoff = Backoff("playing the storm")
        self._started = time.monotonic()
        self._onset = datetime.now(UTC)
        self._outlook_sent: tuple[storm.Act | None, float] = (None, 0.0)
        self.advisories = 0
        self.ended_quiet: bool | None = None  # until the storm has been played

    def play(self, stop: threading.Event, on_end: Callable[[], None]) -> None:
        """The storm, and then a quiet day for as long as the daemon runs."""
        while not self._view().active:
            if stop.wait(0.1):
                return
        self._started = time.monotonic()
        advisories = self._bus.reader({self._topics.advisories: Start(last=0)})
        try:
            advisories.ends()  # takes its place in the topic before there is anything to advise on
            for act in storm.ACTS:
                self._play_act(act, advisories, stop)
                if stop.is_set():
                    return
            self.ended_quiet = self._view().status.phase == "quiet"
            on_end()
            while not stop.is_set():
                self._second(storm.ACTS[-1], 1.0, advisories, stop)
        finally:
            advisories.close()

    def _play_act(self, act: storm.Act, advisories: Reader, stop: threading.Event) -> None:
        start = time.monotonic()
        self._narration.act(act, start - self._started)
        if act.observed is Level.G0 and act.expected is not Level.G0:
            self._onset = datetime.now(UTC) + timedelta(seconds=act.seconds)
        if act.trips:
            self._room.trip(act.trips)
        while not stop.is_set():
            seconds = time.monotonic() - start
            if seconds >= act.seconds and (self._settled(act) or seconds >= act.seconds + _PATIENCE_SECONDS):
                return
            self._second(act, min(seconds / act.seconds, 1.0), advisories, stop)

    def _settled(self, act: storm.Act) -> bool:
        status = self._view().status
        if act is storm.ACTS[-1]:
            return status.phase == "quiet"
        waiting = self._room.due is not None and status.phase != "prepare"
        return status.advisory_valid and not (status.solving or waiting)

    def _second(self, act: storm.Act, share: float, advisories: Reader, stop: threading.Event) -> None:
        end = time.monotonic() + 1
        try:
            self._report(act, share)
            while (left := end - time.monotonic()) > 0 and not stop.is_set():
                for record in advisories.poll(left):
                    data = parse_advisory(record.value or b"").data
                    plan = to_plan(data, self._grid)
                    self.advisories += 1
                    self._narration.advisory(data, plan)
                    self._room.read(data, plan, datetime.now(UTC))
            self._backoff.ended()
        except BusError as error:
            stop.wait(self._backoff.failed(error))

    def _report(self, act: storm.Act, share: float) -> None:
        now, seconds = datetime.now(UTC), time.monotonic() - self._started
        if taken := self._room.act(now):
            self._narration.operator(taken)
        first, last = act.v_per_km
        field = storm.field_map(self._grid, first + share * (last - first), seconds)
        self._send(self._topics.state, "snapshot", state_to_bytes(self._room.snapshot(now, Field(field))))
        if self._outlook_sent[0] is not act or seconds - self._outlook_sent[1] > _OUTLOOK_SECONDS:
            self._send(self._topics.outlook, "outlook", storm.outlook(act, now, self._onset).to_bytes())
            self._outlook_sent = (act, seconds)
        self._send(self._topics.field, f"{now:%Y%m%dT%H%M%S}-synthetic.json", map_to_bytes(field, now))

    def _send(self, topic: str, key: str, value: bytes) -> None:
        self._bus.send(topic, NewRecord(value, key.encode(), (_SYNTHETIC,)))
