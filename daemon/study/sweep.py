"""Runs the cases for many storms, one storm to a process at a time."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import cache

from daemon.study.cases import Calm, Outcome, Storm, Study, solve_calm, solve_storm
from optimizer.model.problem import Problem
from optimizer.planner import Planner


def sweep(
    problem: Problem,
    storms: Sequence[Storm],
    *,
    budget_seconds: float,
    gap: float,
    jobs: int | None,
    advance: Callable[[float], None],
) -> Study:
    """`advance(1)` is called after C1 and after each storm. The problem's own fields are not used."""
    with Planner(cores=jobs) as planner:
        calm = solve_calm(problem, planner, budget_seconds, gap)
    advance(1)
    if calm.switched.point is None:
        return Study(calm, ())
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Spawned, because forking a process whose solvers have started threads can deadlock.
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(min(jobs or cores, len(storms)), context, initializer=_start_worker)
    try:
        futures = [pool.submit(_solve, calm, storm, budget_seconds, gap) for storm in storms]
        for future in as_completed(futures):
            future.result()
            advance(1)
    finally:
        pool.shutdown(cancel_futures=True)
    return Study(calm, tuple(future.result() for future in futures))


def _start_worker() -> None:
    from threadpoolctl import threadpool_limits

    def end_with_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends a worker at once, even inside a solver
    threading.Thread(target=end_with_parent, daemon=True).start()


@cache
def _planner() -> Planner:
    return Planner(cores=1)


def _solve(calm: Calm, storm: Storm, budget_seconds: float, gap: float) -> Outcome:
    return solve_storm(calm, storm, _planner(), budget_seconds, gap)
