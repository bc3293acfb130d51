"""The event loop: the one thread that touches the advisor. Other threads reach it by posting events."""

import threading
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from queue import Empty, SimpleQueue

import structlog

from adapters.bus.interface import Bus
from adapters.messages.advisory import Advisory
from adapters.swpc.poller import Poller
from daemon.config.sections import Config
from daemon.decision.jobs import AdviceJob, Job, in_background
from daemon.page.view import View
from daemon.service.ems import EmsWatcher
from daemon.service.feeds import publisher
from daemon.service.monitoring.metrics import Metrics
from daemon.service.publication import Publication
from daemon.service.routing import Router
from daemon.service.solver.process import SolverMessage
from daemon.service.solver.supervisor import Finished, Supervisor
from daemon.service.transport.intake import Arrived, CaughtUp, Intake, Probed
from daemon.service.transport.leadership import Attempted, Leadership, Leading
from daemon.service.transport.rejections import Rejections
from optimizer.model.grid import Grid

_LONGEST_WAIT_SECONDS = 3.0  # the scheduler follows the wall clock, which may be set back
_STALLED_SECONDS = 30.0  # a turn takes milliseconds, so this is a hang and not a busy machine
_SILENT_BROKER_SECONDS = 30.0  # the longest that a fetch may keep the intake from reporting
_VIEW_SECONDS = 0.25  # the page asks every second, and a view costs a GIC solve
_EVENTS_A_TURN = 16  # so that a flood of records does not keep a decision waiting
_FAILURES = {
    "deadline": "the solver passed its deadline with no verified plan",
    "crashed": "the solver process died",
    "error": "the solver failed; see the log",
}

log = structlog.get_logger()


@dataclass(frozen=True)
class Tick:
    """Time has passed: inputs may have gone stale, forecasts expired, or advice be due for renewal."""


LoopEvent = Arrived | CaughtUp | Probed | Leading | Attempted | SolverMessage | Tick


class Loop:
    def __init__(self, config: Config, grid: Grid, bus: Bus, *, synthetic: bool) -> None:
        self._events: SimpleQueue[LoopEvent] = SimpleQueue()  # safe to put to from a signal handler
        self.post = self._events.put
        self._source, self._synthetic, self._topics = config.kafka.source, synthetic, config.kafka.topics
        self._advisor = config.to_advisor(grid)
        self.metrics = metrics = Metrics(config.solver, lambda: self._solver.pid)
        self._solver: Supervisor = Supervisor(
            grid, config.policy.to_policy(), config.solver.cores, self.post, metrics.solver_restarts.inc
        )
        self.intake = Intake(bus, config, grid, self.post)
        self.leadership = Leadership(bus, config.kafka, lambda: self._ready and self.alive(), self.post)
        self.rejections = Rejections(
            bus, self._topics.rejected, metrics.publish_failures.labels("rejected").inc
        )
        self._router = Router(self._advisor, self._topics, self.rejections, metrics, self._on_advisory)
        self._publication = Publication(self._advisor, len(grid.buses), self._on_published)
        self._poller = Poller(config.swpc, publisher(bus, self._topics)) if config.swpc.enabled else None
        self._usgs = config.magnetometers.poller(publisher(bus, self._topics))
        self._ems = EmsWatcher(config.ems, grid, publisher(bus, self._topics), metrics.registry)

        self._broker_up = self._ready = self._active = False
        self._awaited: int | None = None  # the catch-up after which this instance, which leads, is active
        self._dropped: Job | None = None
        self._field_arrived: datetime | None = None
        self._turned = self._heard = time.monotonic()
        self._view_is_behind = False
        self._refresh_view()

    def alive(self) -> bool:
        """Whether the loop is turning and the intake reporting. For any thread."""
        return time.monotonic() - min(self._turned, self._heard + _SILENT_BROKER_SECONDS) < _STALLED_SECONDS

    def run(self, stop: threading.Event) -> None:
        try:
            self._solver.check()
            while not stop.is_set():
                self._turn()
        finally:
            self._set_active(False)
            self._solver.close()

    def _turn(self) -> None:
        try:
            self._handle(self._events.get(timeout=self._seconds_to_wait()))
            for _ in range(_EVENTS_A_TURN):
                self._handle(self._events.get_nowait())
        except Empty:
            pass
        self._on_finished(self._solver.check())
        self._advisor.on_input_warnings("ems", self._ems.warnings, datetime.now(UTC))
        self._decide(datetime.now(UTC))
        self._turned = time.monotonic()
        if self._turned - self._viewed >= (_VIEW_SECONDS if self._view_is_behind else _LONGEST_WAIT_SECONDS):
            self._refresh_view()

    def _seconds_to_wait(self) -> float:
        now = datetime.now(UTC)
        waits = [_LONGEST_WAIT_SECONDS, self._solver.seconds_to_deadline()]
        running = self._solver.job is not None and self._solver.job is not self._dropped
        if (running or self._may_solve()) and (due := self._advisor.due(now)):
            waits.append((due - now).total_seconds())
        if self._view_is_behind:
            waits.append(self._viewed + _VIEW_SECONDS - time.monotonic())
        return max(min(wait for wait in waits if wait is not None), 0.0)

    def _handle(self, event: LoopEvent) -> None:
        self._view_is_behind = True
        match event:
            case Arrived():
                self._heard = time.monotonic()
                self._router.take(event)
                self.intake.taken()
            case Probed(lag):
                self._on_probed(lag)
                if lag is not None:
                    self._advisor.on_unreadable(event.unreadable, datetime.now(UTC))
            case CaughtUp(request):
                if not self._ready:
                    log.info("caught_up")
                self._ready = True
                self._advisor.number_after(event.sequence_floor)
                self.leadership.wake()
                if self._awaited is not None and request >= self._awaited:
                    self._set_active(True)
                self._refresh_view()
            case Leading(leads):
                # The last leader may have advised up to this moment, so read that before saying anything.
                self._awaited = self.intake.catch_up() if leads else None
                self._set_active(False)
            case Attempted(advisory, sent):
                self._publication.attempted(advisory, sent=sent)
                if not sent:
                    self.metrics.publish_failures.labels("advisories").inc()
            case SolverMessage():
                self._on_finished(self._solver.hear(event))
            case Tick():
                self._advisor.tick(datetime.now(UTC))

    def _on_probed(self, lag: dict[str, int] | None) -> None:
        self._heard = time.monotonic()
        self._broker_up = lag is not None
        if lag is None:
            self._ready = False
            self._set_active(False)
        self.metrics.set_lag(self._topics, lag)

    def _set_active(self, active: bool) -> None:
        if active == self._active:
            return
        self._active = active
        log.info("active" if active else "standby")
        self.metrics.leader_changes.inc()
        self.rejections.lead(active)
        (self._usgs.start if active else self._usgs.stop)()
        (self._ems.start if active else self._ems.stop)()
        if self._poller is not None:
            (self._poller.start if active else self._poller.stop)()

    def _may_solve(self) -> bool:
        return self._active and self._solver.ready and not (self._solver.job or self._publication.unsent)

    def _decide(self, now: datetime) -> None:
        if advisory := self._publication.next_to_send(now, active=self._active):
            self.leadership.publish(advisory)
        if job := self._solver.job:
            if job is self._dropped or self._advisor.wants_interrupt(now):
                self._solver.interrupt()
        elif self._may_solve() and (job := self._advisor.next_job(now)):
            number = self._solver.submit(job)
            reason = job.reason if isinstance(job, AdviceJob) else type(job).__name__
            log.info(
                "background_started" if in_background(job) else "solve_started", job=number, reason=reason
            )
            self._view_is_behind = True

    def _on_finished(self, finished: Finished | None) -> None:
        if finished is None:
            return
        job = finished.job
        if not in_background(job):
            self.metrics.count_solve(finished)
        event = "background_ended" if in_background(job) else "solve_ended"
        log.info(event, job=finished.number, outcome=finished.outcome, seconds=round(finished.seconds, 3))
        if finished.outcome == "obsolete":
            self._advisor.on_abandoned(job)
        elif finished.answer is None:
            self._advisor.on_failed(job, _FAILURES[finished.outcome], datetime.now(UTC))
        elif advisory := self._advisor.on_solved(job, finished.answer, datetime.now(UTC)):
            self._field_arrived = job.field_arrived if isinstance(job, AdviceJob) else None
            self._publication.made(advisory)

    def _on_advisory(self, advisory: Advisory) -> None:
        if advisory.source != self._source:
            log.warning("advisory_of_another_source_ignored", source=advisory.source[:200])
        elif self._publication.seen(advisory) and (job := self._solver.job):
            self._advisor.on_abandoned(job)  # it began from advice that has been superseded
            self._dropped = job

    def _on_published(self, advisory: Advisory) -> None:
        data = advisory.data
        self.metrics.advisories.labels(data.status).inc()
        if self._field_arrived is not None:
            self.metrics.latency.observe(max((datetime.now(UTC) - self._field_arrived).total_seconds(), 0))
        log.info(
            "advisory_published", id=advisory.id, phase=data.phase, status=data.status, advice=data.headline
        )
        self._refresh_view()

    def _refresh_view(self) -> None:
        status = self._advisor.status(datetime.now(UTC))
        fault = self.leadership.fault
        ready = self._ready and not fault
        self.view = View(
            status, self._publication.recent, ready, self._active, self._broker_up, self._synthetic, fault
        )
        self._viewed = time.monotonic()
        self._view_is_behind = False
