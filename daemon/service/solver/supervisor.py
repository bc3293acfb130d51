"""Holds the solver process to its deadlines, and replaces it when it fails."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import structlog

from daemon.decision.jobs import Answer, Job
from daemon.service.solver.channel import INTERRUPT
from daemon.service.solver.process import SolverMessage, SolverProcess
from optimizer.model.grid import Grid
from optimizer.model.policy import Policy

Ending = Literal["done", "deadline", "crashed", "error", "obsolete"]

_START_SECONDS = 120.0  # the first start of an installation compiles the power flow
_RESTART_SECONDS = 1.0  # the least time between two starts
# The budget may be overrun by 1 s or 5%, and publishing needs a part of that.
_GRACE_SECONDS, _GRACE_SHARE = 0.8, 0.04
_NO_ANSWER_SECONDS = 10.0  # with no plan to publish, a late one is better than none
_LAST_WORD_SECONDS = 0.2  # a late first plan is followed at once by the end, which keeps the process warm
_INTERRUPT_SECONDS = 8.0  # about what a new process takes to start and to rebuild its caches

log = structlog.get_logger()


@dataclass(frozen=True)
class Finished:
    job: Job
    number: int
    outcome: Ending
    answer: Answer | None  # unless the outcome is "done", the best verified one so far
    seconds: float


@dataclass
class _Solve:
    job: Job
    started: float
    best: Answer | None = None
    first_result: float | None = None
    interrupted: float | None = None

    @property
    def deadline(self) -> float:
        budget = self.job.budget_seconds
        deadline = self.started + budget + max(_GRACE_SECONDS, _GRACE_SHARE * budget)
        if self.first_result is None:
            deadline += _NO_ANSWER_SECONDS
        else:
            deadline = max(deadline, self.first_result + _LAST_WORD_SECONDS)
        if self.interrupted is not None:
            deadline = min(deadline, self.interrupted + _INTERRUPT_SECONDS)
        return deadline


class Supervisor:
    """For the loop's thread, which passes each message back to `hear` and calls `check` on every turn."""

    def __init__(
        self,
        grid: Grid,
        policy: Policy,
        cores: int | None,
        post: Callable[[SolverMessage], None],
        on_restart: Callable[[], None],
    ) -> None:
        self._grid, self._policy, self._cores = grid, policy, cores
        self._post, self._on_restart = post, on_restart
        self._process: SolverProcess | None = None
        self._launched = -_RESTART_SECONDS
        self.ready = False
        self._jobs = 0
        self._solve: _Solve | None = None

    @property
    def pid(self) -> int | None:
        return process.pid if (process := self._process) else None

    @property
    def job(self) -> Job | None:
        return self._solve.job if self._solve else None

    def submit(self, job: Job) -> int:
        """Returns the job's number, for the log."""
        assert self._process is not None
        self._solve = _Solve(job, time.monotonic())
        self._process.send(job)
        self._jobs += 1
        return self._jobs

    def interrupt(self) -> None:
        """Asks the job to end with the best that it has. The process is replaced only if it does not."""
        if self._process is not None and self._solve is not None and self._solve.interrupted is None:
            self._solve.interrupted = time.monotonic()
            self._process.send(INTERRUPT)

    def seconds_to_deadline(self) -> float | None:
        return self._solve.deadline - time.monotonic() if self._solve else None

    def hear(self, message: SolverMessage) -> Finished | None:
        if message.process is not self._process:
            return None
        if message.kind == "ready":
            self.ready = True
            log.info("solver_ready", pid=self.pid)
        elif message.kind == "gone":
            return self._replace("crashed")
        elif message.kind == "error":
            log.error("solver_raised", exception=message.value)
            return self._replace("error")  # the planner may be left half way through something
        elif self._solve is not None:
            self._solve.best = message.value
            self._solve.first_result = self._solve.first_result or time.monotonic()
            if message.kind == "done":
                return self._finish("done")
            log.debug("solve_improved", job=self._jobs, cost=message.value.plan.cost)
        return None

    def check(self) -> Finished | None:
        now = time.monotonic()
        if self._process is None:
            if now - self._launched >= _RESTART_SECONDS:
                self._launched = now
                self._process = SolverProcess(self._grid, self._policy, self._cores, self._post)
        elif self._solve is not None:
            if now >= self._solve.deadline:
                return self._replace("deadline" if self._solve.interrupted is None else "obsolete")
        elif self._process.exit_status() is not None:
            return self._replace("crashed")
        elif not self.ready and now - self._launched > _START_SECONDS:
            return self._replace("deadline")
        return None

    def close(self) -> None:
        process, self._process, self.ready = self._process, None, False
        if process is not None:
            process.kill()

    def _replace(self, outcome: Ending) -> Finished | None:
        process = self._process
        assert process is not None
        self.close()
        self._on_restart()
        level = log.info if outcome == "obsolete" else log.warning
        level("solver_replaced", cause=outcome, pid=process.pid, exit_status=process.exit_status())
        return self._finish(outcome)

    def _finish(self, outcome: Ending) -> Finished | None:
        solve, self._solve = self._solve, None
        if solve is None:
            return None
        return Finished(solve.job, self._jobs, outcome, solve.best, time.monotonic() - solve.started)
