"""The daemon put together: its threads, its scheduler and its HTTP server, from start to stop."""

import gc
import signal
import sys
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime

import structlog
from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from adapters.bus.interface import Bus
from adapters.swpc.metrics import OutlookCollector
from daemon.config.sections import Config
from daemon.page.routes import Page
from daemon.page.view import View
from daemon.service.loop import Loop, Tick
from daemon.service.monitoring.http import HttpServer
from daemon.service.monitoring.routes import Routes
from daemon.service.monitoring.storm_metrics import StormCollector
from optimizer.model.grid import Grid

_TICK_SECONDS = 1  # so that stale data shows as soon as the page asks
_MEASURE_SECONDS = 10  # about the time between two scrapes
_STOP_SECONDS = 5.0  # well inside the 10 s that Docker allows before it kills
_OBJECTS_PER_COLLECTION = 50_000  # a batch of records is freed before it can set one off
_SWITCH_SECONDS = 0.0005

log = structlog.get_logger()


class Service:
    """Making one checks the settings against the grid and takes the HTTP port. `run` does the rest."""

    def __init__(self, config: Config, grid: Grid, bus: Bus, *, synthetic: bool = False) -> None:
        self._bus = bus
        self._loop = loop = Loop(config, grid, bus, synthetic=synthetic)
        registry = loop.metrics.registry
        registry.register(StormCollector(self.view, loop.alive))
        registry.register(OutlookCollector(lambda: loop.view.status.outlook, lambda: datetime.now(UTC)))
        page = Page(grid, config.heating.to_heating(), self.view)
        self._http = HttpServer(config.http.listen, Routes(registry, page, self.view, loop.alive).respond)
        self.url = self._http.url
        self.stopping = threading.Event()
        self._failed = False
        log.info("started", grid=grid.name, buses=len(grid.buses), url=self.url)

    def view(self) -> View:
        return self._loop.view

    def stop(self) -> None:
        self.stopping.set()
        self._loop.post(Tick())

    def run(self, *beside: Callable[[threading.Event], None]) -> bool:
        """Until `stop`, SIGTERM or SIGINT, on the main thread. False if it stopped for a fault of its own.

        Each of `beside` runs on a thread, and is given the event that says when to end.
        """
        loop = self._loop
        for number in (signal.SIGTERM, signal.SIGINT):
            # On a thread, since the signal may interrupt code that holds the event's lock.
            signal.signal(number, lambda *_: threading.Thread(target=self.stop).start())
        # A scrape gives up the interpreter at each system call, and a busy intake keeps it this long.
        sys.setswitchinterval(_SWITCH_SECONDS)
        # A full collection stops every thread, for as long as it takes to walk all that was imported.
        gc.freeze()
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": DebugExecutor()},  # the jobs are brief, so they run on its own thread
            job_defaults={"coalesce": True, "misfire_grace_time": None},
        )
        scheduler.add_job(loop.post, "interval", [Tick()], seconds=_TICK_SECONDS)
        scheduler.add_job(loop.metrics.measure_solver, "interval", seconds=_MEASURE_SECONDS)
        scheduler.start()
        self._start(lambda _: self._http.serve_forever())
        self._start(loop.rejections.run)
        threads = [self._start(work) for work in (loop.leadership.run, loop.intake.run, *beside)]
        self._guarded(loop.run)

        self.stopping.set()
        loop.leadership.wake()
        scheduler.shutdown(wait=False)
        self._http.shutdown()
        self._http.server_close()
        # Time to send an advisory that is on its way and to leave the group, but not to wait for a broker.
        deadline = time.monotonic() + _STOP_SECONDS
        for thread in [*threads, self._start(lambda _: self._close_after(threads))]:
            thread.join(max(deadline - time.monotonic(), 0))
        log.info("stopped")
        return not self._failed

    def _close_after(self, threads: list[threading.Thread]) -> None:
        for thread in threads:
            thread.join(_STOP_SECONDS - 1)
        self._bus.close()

    def _start(self, work: Callable[[threading.Event], None]) -> threading.Thread:
        thread = threading.Thread(target=self._guarded, args=[work], name=work.__qualname__, daemon=True)
        thread.start()
        return thread

    def _guarded(self, work: Callable[[threading.Event], None]) -> None:
        """A daemon that has lost a thread must not look well. It ends, and a standby or a restart goes on."""
        try:
            work(self.stopping)
        except Exception:
            log.exception("fatal_error", where=work.__qualname__)
            self._failed = True
            self.stop()
