"""The metrics of the daemon's own work. Every labelled series exists from the start."""

import math
from collections.abc import Callable, Iterable
from importlib.metadata import version
from itertools import product
from typing import get_args

import psutil
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

from daemon.config.kafka import Topics
from daemon.config.sections import SolverSection
from daemon.decision.jobs import AdviceResult
from daemon.service.monitoring.storm_metrics import STATUSES
from daemon.service.solver.supervisor import Ending, Finished

CONSUMED = ("state", "field", "outlook", "advisories", "magnetometer")
_BUCKETS = (0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 20, 30, 60, 120, 300)


class Metrics:
    def __init__(self, solver: SolverSection, solver_pid: Callable[[], int | None]) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)

        counter = self._counter
        self.messages = counter("messages", "Records read.", topic=CONSUMED)
        self.state_updates = counter("state_updates", "SCADA updates read.")
        self.rejected = counter(
            "rejected", "Records refused.", topic=CONSUMED, reason=("invalid", "unusable", "internal")
        )
        self._solves = counter("solves", "Solves, by how they ended.", outcome=get_args(Ending))
        self._overruns = counter("budget_overruns", "Solves that the daemon had to end, or that ended late.")
        self.solver_restarts = counter("solver_restarts", "Solver processes replaced.")
        self.advisories = counter("advisories", "Advisories that the broker acknowledged.", status=STATUSES)
        self.publish_failures = counter(
            "publish_failures", "Attempts to publish that failed.", topic=("advisories", "rejected")
        )
        self.leader_changes = counter("leader_changes", "Times this instance gained or lost the lead.")

        self._solve_seconds = self._histogram("solve_duration_seconds", "Time for a solve.")
        self._stage_seconds = self._histogram("solve_stage_duration_seconds", "Time by stage.", "stage")
        self.latency = self._histogram("advisory_latency_seconds", "From a field's arrival to its advisory.")

        self._lag = self._gauge("consumer_lag_records", "Offsets not yet read.", "topic")
        for stream in CONSUMED:
            self._lag.labels(stream).set(math.nan)
        self._gauge("build_info", "The version, as a label.", "version").labels(version("stormswitch")).set(1)
        self._gauge("gap_target_ratio", "The gap at which a solve stops.").set(solver.gap)
        self._gauge("budget_seconds", "The time allowed for a solve.").set(solver.budget_seconds)
        self._gauge("solver_resident_memory_bytes", "Memory of the solver and its workers.").set_function(
            lambda: self._solver_bytes
        )
        self._solver_pid = solver_pid
        self._solver_bytes = math.nan

    def count_solve(self, finished: Finished) -> None:
        self._solves.labels(finished.outcome).inc()
        self._solve_seconds.observe(finished.seconds)
        budget = finished.job.budget_seconds
        if finished.outcome == "deadline" or finished.seconds > budget + max(1, 0.05 * budget):
            self._overruns.inc()
        if isinstance(finished.answer, AdviceResult):
            for stage, seconds in finished.answer.plan.stage_seconds.items():
                self._stage_seconds.labels(stage).observe(seconds)

    def set_lag(self, topics: Topics, lag: dict[str, int] | None) -> None:
        for stream in CONSUMED:
            self._lag.labels(stream).set((lag or {}).get(getattr(topics, stream), math.nan))

    def measure_solver(self) -> None:
        """Finding the workers reads every process's status, which is too slow to do in a scrape."""
        self._solver_bytes = _resident_bytes(self._solver_pid())

    def _counter(self, name: str, text: str, **labels: Iterable[str]) -> Counter:
        counter = Counter(f"stormswitch_{name}", text, list(labels), registry=self.registry)
        for values in product(*labels.values()) if labels else ():
            counter.labels(*values)
        return counter

    def _gauge(self, name: str, text: str, *labels: str) -> Gauge:
        return Gauge(f"stormswitch_{name}", text, labels, registry=self.registry)

    def _histogram(self, name: str, text: str, *labels: str) -> Histogram:
        return Histogram(f"stormswitch_{name}", text, labels, registry=self.registry, buckets=_BUCKETS)


def _resident_bytes(pid: int | None) -> float:
    if pid is None:
        return math.nan
    try:
        solver = psutil.Process(pid)
        return sum(process.memory_info().rss for process in [solver, *solver.children(recursive=True)])
    except psutil.Error:
        return math.nan
